import type { ProtectedService } from '../policy/protection.js';
import { Recent } from './recent.js';

const [SLICE_MS, SLICES] = [250, 8];
/** Requests arrive in clumps, which a class with room on average must not lose. */
const [BURST_SECONDS, BURST_REQUESTS, FLOOD_BURST_REQUESTS] = [0.1, 10, 2];
/** A flood asks for so many times its rate. It is the busiest class, or one of no more weight with this part of its load. */
const FLOOD = { timesRate: 1.5, partOfBusiest: 0.5 };
/**
 * A class that stays over its rate for `afterMs` is no burst, and from then on waits `mostWaitMs` at most. A longer wait
 * would admit no more of it, and each change of the rate would reach the backend that much later.
 */
const LASTING = { afterMs: 600, forMs: 10_000, mostWaitMs: 300 };

/** The rate for a unit of weight at which the classes, each taking no more than it asks for, use up the ceiling. */
export function levelOf(ceiling: number, classes: readonly { weight: number; demand: number }[]): number {
  const asking = classes.filter(({ demand }) => demand > 0).sort((a, b) => a.demand / a.weight - b.demand / b.weight);
  let left = ceiling;
  let weights = asking.reduce((sum, { weight }) => sum + weight, 0);
  for (const { weight, demand } of asking.slice(0, -1)) {
    if (demand / weight > left / weights) break;
    left -= demand;
    weights -= weight;
  }
  return left / (weights || classes[0]!.weight);
}

/** One class of one service: a token bucket, whose debt is its queue. */
class Lane {
  readonly arrivals = new Recent(['offered'], SLICE_MS, SLICES);
  #rate = Infinity;
  #tokens = 0;
  #time = 0;
  /** When it last asked for no more than its rate. */
  #fittedAt = 0;
  #lastingUntil = 0;

  /** A flood's bursts, one in each process, would only lengthen the queue. */
  setRate(rate: number, isFlood: boolean, now: number): void {
    this.#noteExcess(rate, now);
    if (this.#rate === Infinity) this.#tokens = isFlood ? 0 : Infinity;
    else this.#tokens = Math.min(this.#tokensAt(now), isFlood ? FLOOD_BURST_REQUESTS + BURST_SECONDS * rate : Infinity);
    [this.#rate, this.#time] = [rate, now];
  }

  /** The wait, or nothing if that would be too long. */
  enter(now: number, patienceMs: number, dryRun: boolean): number | undefined {
    if (this.#rate === Infinity) return 0;
    const left = this.#tokensAt(now) - 1;
    const delayMs = Math.ceil((Math.max(0, -left) * 1000) / this.#rate);
    if (delayMs > patienceMs || (now < this.#lastingUntil && delayMs > LASTING.mostWaitMs)) return undefined;
    if (!dryRun) [this.#tokens, this.#time] = [left, now];
    return delayMs;
  }

  #noteExcess(rate: number, now: number): void {
    const { offered, seconds } = this.arrivals.over(1, now);
    if (this.#rate === Infinity || offered / seconds <= rate) this.#fittedAt = now;
    else if (now - this.#fittedAt > LASTING.afterMs) this.#lastingUntil = now + LASTING.forMs;
  }

  #tokensAt(now: number): number {
    const refill = (Math.max(0, now - this.#time) * this.#rate) / 1000;
    return Math.min(this.#tokens + refill, BURST_REQUESTS + BURST_SECONDS * this.#rate);
  }
}

/** Shares one process's ceiling for a service among its classes. */
export class Gate {
  readonly #lanes: Lane[] = [];

  /** The wait, or nothing if the request is shed. */
  enter(classIndex: number, now: number, patienceMs: number, dryRun: boolean): number | undefined {
    const lane = this.#lane(classIndex);
    if (!dryRun) lane.arrivals.at(now).offered++;
    return lane.enter(now, patienceMs, dryRun);
  }

  /** The ceiling may be Infinity. */
  share(service: ProtectedService, ceiling: number, now: number): void {
    const classes = service.classes.map(({ weight }, index) => {
      const { offered, seconds } = this.#lane(index).arrivals.over(SLICES, now);
      return { weight, demand: offered / seconds };
    });
    const level = levelOf(ceiling, classes);
    const busiest = classes.reduce((most, one) => (one.demand > most.demand ? one : most));
    for (const [index, { weight, demand }] of classes.entries()) {
      const rate = Math.min(ceiling, level * weight);
      const isAmongBusiest = demand >= FLOOD.partOfBusiest * busiest.demand && weight <= busiest.weight;
      this.#lane(index).setRate(rate, isAmongBusiest && demand > FLOOD.timesRate * rate, now);
    }
  }

  #lane(index: number): Lane {
    this.#lanes[index] ??= new Lane();
    return this.#lanes[index];
  }
}
