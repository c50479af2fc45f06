import { type Counter, weightOf } from '../memory/counter.js';
import { charge, open, timeUntil } from '../memory/decide.js';
import { aloneAsQuota, type Check, type Limit } from '../store.js';
import type { Usage } from './last-seen.js';

/** One process's part of a limit, rounded up. */
export function partOf(limit: Limit, processes: number): Limit {
  const part = (amount: number): number => Math.ceil(amount / processes);
  const size = part(limit.size);
  const queue = limit.queue && part(limit.queue);
  if (limit.algorithm === 'token-bucket' && !limit.stepwise)
    return { ...limit, size, queue, periodMs: limit.periodMs * processes };
  return { ...limit, size, queue, count: part(limit.count) };
}

/** One counter during an outage: this process's part of it, and how much of that Redis has yet to hear of. */
export class Share {
  readonly stem: string;
  readonly #limit: Limit;
  part: Limit;
  /** Everything that counts against the part. */
  local: Counter;
  /** The same, less what Redis certainly lacks. */
  #reported: Counter;

  constructor(stem: string, limit: Limit, part: Limit, processes: number, seen: Usage | undefined, now: number) {
    this.stem = stem;
    this.#limit = limit;
    this.part = part;
    const live = seen && seen.freeAt > now ? seen : undefined;
    this.local = open(undefined, part, live?.time ?? now);
    // Redis tells only when a window's newest hit leaves, so all its hits are taken to leave then.
    if (live)
      charge(this.local, part, part.size - Math.ceil((limit.size - live.used) / processes), this.#hitTime(live.freeAt));
    this.#reported = this.local;
  }

  get weight(): number {
    return 2 + weightOf(this.local);
  }

  owed(now: number): number {
    return open(this.local, this.part, now).used - open(this.#reported, this.part, now).used;
  }

  /** Notes a charge that Redis has, or may have; or with a negative amount, one that it turns out to lack. */
  report(amount: number, now: number): void {
    this.#reported = open(this.#reported, this.part, now);
    charge(this.#reported, this.part, amount);
  }

  /** The adjustment that tells Redis of what was admitted here and is still in its window. From now it counts as told. */
  writeBack(now: number): Check {
    const local = open(this.local, this.part, now);
    const cost = this.owed(now);
    this.#reported = this.local;
    const at = cost > 0 ? this.#hitTime(now + timeUntil(local, this.part, 0, now)) : undefined;
    return { claims: [{ stem: this.stem, terms: aloneAsQuota(this.#limit), cost }], mode: 'adjust', maxDelayMs: 0, at };
  }

  #hitTime(freeAt: number): number | undefined {
    return this.part.algorithm === 'sliding-window' ? freeAt - this.part.periodMs : undefined;
  }
}
