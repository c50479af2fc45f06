const USUAL_BOUNDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1];

export interface HistogramShape {
  /** In seconds. */
  readonly bounds?: readonly number[];
  readonly labels?: Record<string, string>;
}

/** A histogram of durations for prom-client's registry. That library's own is too slow to run for every check. */
export class Durations {
  readonly name: string;
  readonly #help: string;
  readonly #bounds: readonly number[];
  readonly #labels: Record<string, string>;
  readonly #counts: Float64Array;
  #sum = 0;

  constructor(name: string, help: string, { bounds = USUAL_BOUNDS, labels = {} }: HistogramShape = {}) {
    this.name = name;
    this.#help = help;
    this.#bounds = [...bounds, Infinity];
    this.#labels = labels;
    this.#counts = new Float64Array(this.#bounds.length);
  }

  observe(seconds: number): void {
    let bucket = 0;
    while (seconds > this.#bounds[bucket]!) bucket++;
    this.#counts[bucket]!++;
    this.#sum += seconds;
  }

  async get(): Promise<object> {
    const { name } = this;
    const labels = this.#labels;
    let count = 0;
    const buckets = this.#bounds.map((bound, bucket) => {
      count += this.#counts[bucket]!;
      return {
        metricName: `${name}_bucket`,
        labels: { ...labels, le: bound === Infinity ? '+Inf' : bound },
        value: count,
      };
    });
    const totals = [
      { metricName: `${name}_sum`, labels, value: this.#sum },
      { metricName: `${name}_count`, labels, value: count },
    ];
    return { name, help: this.#help, type: 'histogram', aggregator: 'sum', values: [...buckets, ...totals] };
  }
}
