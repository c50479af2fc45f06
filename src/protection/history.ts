/** What is counted of a service's load. */
export const QUANTITIES = [
  'offered',
  'admitted',
  'outcomes',
  'failed',
  'samples',
  'latency',
  'latencySquares',
  'lag',
] as const;

/**
 * `failed` are the outcomes that show a backend with too much to do. `samples` are those with a latency, of which
 * `latency` and `latencySquares` are the sums; `lag` is that of the time that their reports took to come.
 */
export type Load = Record<(typeof QUANTITIES)[number], number>;

export function loadOf(amountOf: (quantity: keyof Load) => number): Load {
  const load = {} as Load;
  for (const quantity of QUANTITIES) load[quantity] = amountOf(quantity);
  return load;
}

export const noLoad = (): Load => loadOf(() => 0);
export const sum = (one: Load, other: Load): Load => loadOf((quantity) => one[quantity] + other[quantity]);
export const difference = (one: Load, other: Load): Load => loadOf((quantity) => one[quantity] - other[quantity]);

/** The load between two moments. */
export class Span {
  constructor(
    readonly from: number,
    readonly to: number,
    readonly load: Load,
    /** When its samples were heard of, on average. */
    readonly heardAt: number,
  ) {}

  rateOf(quantity: keyof Load): number {
    return (1000 * this.load[quantity]) / Math.max(1, this.to - this.from);
  }

  get failedShare(): number {
    return this.load.failed / this.load.outcomes || 0;
  }

  get meanMs(): number {
    return this.load.latency / this.load.samples || 0;
  }

  /** The standard error of the mean. One very slow request raises it as much as the mean itself. */
  get errorMs(): number {
    const { samples, latencySquares } = this.load;
    return samples < 2
      ? this.meanMs
      : Math.sqrt(Math.max(0, latencySquares / samples - this.meanMs ** 2) / (samples - 1));
  }

  get lagMs(): number {
    return this.load.lag / this.load.samples || 0;
  }

  /** When a typical request of its samples ended, and when it was admitted. */
  get endedAt(): number {
    return this.heardAt - this.lagMs;
  }

  get admittedAt(): number {
    return this.endedAt - (this.meanMs - this.errorMs);
  }
}

/** How far back to look: for at least `ms`, and for up to five seconds more until there are so many outcomes. */
export interface Reach {
  readonly ms: number;
  readonly outcomes?: number;
}

const MOST_EXTRA_MS = 5000;
const KEPT_MARKS = 600;
const KEPT_MS = 4 * 3_600_000;

interface Mark {
  readonly time: number;
  readonly total: Load;
}

/** A service's load, as running totals. The older, the further apart they are. */
export class LoadHistory {
  #marks: Mark[];

  constructor(start: number) {
    this.#marks = [{ time: start, total: noLoad() }];
  }

  get start(): number {
    return this.#marks[0]!.time;
  }

  get #latest(): Mark {
    return this.#marks.at(-1)!;
  }

  /** Adds what has happened since the last call. */
  add(time: number, load: Load): void {
    if (this.#marks.push({ time, total: sum(this.#latest.total, load) }) < KEPT_MARKS) return;
    // A mark is kept if it is a fiftieth of its age after the one before.
    let keptAt = -Infinity;
    this.#marks = this.#marks.filter((mark) => {
      const age = time - mark.time;
      const isKept = age < KEPT_MS && mark.time - keptAt >= age / 50;
      if (isKept) keptAt = mark.time;
      return isKept;
    });
  }

  span({ ms, outcomes = 0 }: Reach, until = Infinity): Span {
    const marks = this.#marks;
    let first = this.#indexAt(until);
    const last = marks[first]!;
    let ages = 0;
    for (; first > 0; first--) {
      const { time, total } = marks[first]!;
      const hasEnough = last.total.outcomes - total.outcomes >= outcomes;
      if (last.time - time >= (hasEnough ? ms : ms + MOST_EXTRA_MS)) break;
      const before = marks[first - 1]!;
      ages += (total.samples - before.total.samples) * (last.time - (time + before.time) / 2);
    }
    const load = difference(last.total, marks[first]!.total);
    return new Span(marks[first]!.time, last.time, load, last.time - (ages / load.samples || 0));
  }

  admittedSince(time: number): number {
    const index = this.#indexAt(time);
    const [before, after = before] = [this.#marks[index]!, this.#marks[index + 1]];
    const part = Math.min(1, Math.max(0, (time - before.time) / (after.time - before.time || 1)));
    return this.#latest.total.admitted - before.total.admitted - part * (after.total.admitted - before.total.admitted);
  }

  /** The last mark at or before this time, or else the first. */
  #indexAt(time: number): number {
    return Math.max(
      0,
      this.#marks.findLastIndex((mark) => mark.time <= time),
    );
  }
}
