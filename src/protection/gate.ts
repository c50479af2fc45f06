import type { Ending } from '../engine/protector.js';
import type { ProtectedService } from '../policy/protection.js';
import type { LoadReport } from './controller.js';
import { Recent } from './recent.js';

const SLICE_MS = 250;
const SLICES_A_SECOND = 1000 / SLICE_MS;
/** Thin traffic is looked at for up to five seconds, until there are enough outcomes. */
const [MAX_SLICES, ENOUGH_OUTCOMES] = [5 * SLICES_A_SECOND, 20];
const GAUGE_LIFETIME_MS = 30_000;
/** Requests arrive in clumps, which a class with room on average must not lose. */
const [BURST_SECONDS, BURST_REQUESTS] = [0.1, 10];

/** The rate for a unit of weight at which the classes, each taking no more than it asks for, use up the budget. */
export function levelOf(budget: number, classes: readonly { weight: number; demand: number }[]): number {
  const asking = classes.filter(({ demand }) => demand > 0).sort((a, b) => a.demand / a.weight - b.demand / b.weight);
  let left = budget;
  let weights = asking.reduce((sum, { weight }) => sum + weight, 0);
  for (const { weight, demand } of asking.slice(0, -1)) {
    if (demand / weight > left / weights) break;
    left -= demand;
    weights -= weight;
  }
  return left / (weights || classes[0]!.weight);
}

/** One class of one service: a token bucket, whose debt beyond the burst is its queue. */
class Lane {
  readonly arrivals = new Recent(['offered'], SLICE_MS, 2 * SLICES_A_SECOND);
  rate = Infinity;
  #debt = 0;
  #time = 0;

  /** The wait, or nothing if that would be too long. */
  enter(now: number, patienceMs: number, dryRun: boolean): number | undefined {
    if (this.rate === Infinity) return 0;
    const debt = Math.max(0, this.#debt - (Math.max(0, now - this.#time) * this.rate) / 1000) + 1;
    const delayMs = Math.ceil((Math.max(0, debt - BURST_REQUESTS - BURST_SECONDS * this.rate) * 1000) / this.rate);
    if (delayMs > patienceMs) return undefined;
    if (!dryRun) [this.#debt, this.#time] = [debt, now];
    return delayMs;
  }
}

/** One service in one process: counts its load, and shares this process's budget among the classes. */
export class Gate {
  readonly #load = new Recent(
    ['offered', 'admitted', 'completed', 'refused', 'samples', 'latency', 'latencySquares'],
    SLICE_MS,
    MAX_SLICES,
  );
  readonly #lanes: Lane[] = [];
  readonly #gauges = new Map<string, [value: number, time: number]>();

  /** The wait, or nothing if the request is shed. */
  enter(
    service: ProtectedService,
    classIndex: number,
    now: number,
    maxDelayMs: number,
    dryRun: boolean,
  ): number | undefined {
    const lane = this.#lane(classIndex);
    const delayMs = lane.enter(now, Math.min(service.maxWaitMs, maxDelayMs), dryRun);
    if (dryRun) return delayMs;
    const load = this.#load.at(now);
    lane.arrivals.at(now).offered++;
    load.offered++;
    if (delayMs !== undefined || service.shadow) load.admitted++;
    return delayMs;
  }

  observe({ status = 200, latencyMs }: Ending, now: number): void {
    const load = this.#load.at(now);
    load[status === 503 || status === 504 ? 'refused' : 'completed']++;
    // A quick failure would make a sick backend look fast.
    if (latencyMs === undefined || (status >= 500 && status !== 504)) return;
    load.samples++;
    load.latency += latencyMs;
    load.latencySquares += latencyMs ** 2;
  }

  push(gauge: string, value: number, now: number): void {
    this.#gauges.set(gauge, [value, now]);
  }

  report(now: number): LoadReport {
    let slices = SLICES_A_SECOND;
    let load = this.#load.over(slices, now);
    while (load.completed + load.refused < ENOUGH_OUTCOMES && slices < MAX_SLICES) {
      slices += SLICES_A_SECOND;
      load = this.#load.over(slices, now);
    }
    const { offered, admitted, completed, refused, samples, latency, latencySquares, seconds } = load;
    const gauges = [...this.#gauges].filter(([, [, time]]) => now - time < GAUGE_LIFETIME_MS);
    return {
      offered: offered / seconds,
      admitted: admitted / seconds,
      completed: completed / seconds,
      refused: refused / seconds,
      outcomes: completed + refused,
      samples,
      latency,
      latencySquares,
      gauges: Object.fromEntries(gauges.map(([name, [value, time]]) => [name, [value, now - time]])),
    };
  }

  /** Sets each class's rate from this process's budget, which may be Infinity. */
  share(service: ProtectedService, budget: number, now: number): void {
    const classes = service.classes.map(({ weight }, index) => {
      const { offered, seconds } = this.#lane(index).arrivals.over(2 * SLICES_A_SECOND, now);
      return { weight, demand: offered / seconds };
    });
    const level = levelOf(budget, classes);
    for (const [index, { weight }] of classes.entries()) this.#lane(index).rate = Math.min(budget, level * weight);
  }

  #lane(index: number): Lane {
    this.#lanes[index] ??= new Lane();
    return this.#lanes[index];
  }
}
