import { extended } from '../../extended.js';
import { holdingIn } from '../charges.js';
import { type Counter, weightOf } from '../memory/counter.js';
import { charge, open, timeUntil, waitFor } from '../memory/decide.js';
import type { Check, Limit } from '../store.js';
import { MOST_RESERVATIONS } from './hold-log.js';
import type { Usage } from './last-seen.js';
import { type Share, usedAt } from './shares.js';

/** How much of a charge would still count now, if it were the only one. */
function leftOf(amount: number, limit: Limit, at: number, now: number): number {
  const alone = open(undefined, limit, at);
  charge(alone, limit, amount);
  return open(alone, limit, now).used;
}

/** One process's part of a limit, rounded up. */
function partOf(limit: Limit, processes: number): Limit {
  const part = (amount: number): number => Math.ceil(amount / processes);
  const size = part(limit.size);
  const queue = limit.queue && part(limit.queue);
  if (limit.algorithm === 'token-bucket' && !limit.stepwise)
    return extended(limit, { size, queue, periodMs: limit.periodMs * processes });
  return extended(limit, { size, queue, count: part(limit.count) });
}

/** This process's part of what was left of a rate, and of its refill. */
export class RateShare implements Share {
  readonly #processes: number;
  /** When Redis last answered, if anything was in use then. */
  readonly #seenAt: number | undefined;
  /** When each open reservation was given here, by its hold, the oldest first. */
  #reservedAt: Map<string, number> | undefined;
  #state: Counter;

  constructor(limit: Limit, processes: number, seen: Usage | undefined, now: number) {
    this.#processes = processes;
    const part = partOf(limit, processes);
    const used = usedAt(seen, now);
    this.#seenAt = used > 0 ? seen!.time : undefined;
    this.#state = open(undefined, part, this.#seenAt ?? now);
    if (used === 0) return;
    const roomOf = ({ size, queue = 0 }: Limit): number => size + queue;
    // Redis tells only when a window's newest hit leaves, so all its hits are taken to leave then.
    const at = limit.algorithm === 'sliding-window' ? seen!.freeAt - limit.periodMs : undefined;
    charge(this.#state, part, roomOf(part) - Math.ceil((roomOf(limit) - used) / processes), at);
  }

  get weight(): number {
    return 2 + weightOf(this.#state) + ((this.#reservedAt?.size ?? 0) >> 3);
  }

  waitMs(limit: Limit, amount: number, { maxDelayMs }: Check, now: number): number {
    const part = partOf(limit, this.#processes);
    return waitFor(open(this.#state, part, now), part, amount, maxDelayMs, now);
  }

  charge(limit: Limit, amount: number, { at, hold }: Pick<Check, 'at' | 'hold'>, now: number): void {
    this.#add(limit, amount, at, now);
    if (!hold || limit.settleMs === undefined) return;
    this.#reservedAt ??= new Map();
    const given = this.#reservedAt.set(hold.id, now);
    if (given.size > MOST_RESERVATIONS) given.delete(given.keys().next().value!);
  }

  /** What another process reserved in the outage is not in this share, so it stands until Redis is back. */
  release(check: Check, now: number): void {
    const [, limit, reserved] = holdingIn(check);
    const { hold, at, used = 0 } = check;
    const givenAt = this.#reservedAt?.get(hold!.id);
    this.#reservedAt?.delete(hold!.id);
    if (used >= reserved) this.#add(limit, used - reserved, now, now);
    else if (givenAt !== undefined) this.#add(limit, used - reserved, givenAt, now);
    else if (!hold!.unconfirmed && at! <= (this.#seenAt ?? -1)) {
      // The share began with one process's part of that reservation.
      const unused = Math.min(reserved - used, leftOf(reserved, limit, at!, now));
      this.#add(
        limit,
        -Math.floor(unused / this.#processes),
        limit.algorithm === 'token-bucket' ? this.#seenAt : at,
        now,
      );
    }
  }

  read(limit: Limit, now: number): ReturnType<Share['read']> {
    const part = partOf(limit, this.#processes);
    const state = open(this.#state, part, now);
    return { remaining: part.size - state.used, resetMs: timeUntil(state, part, 0, now) };
  }

  #add(limit: Limit, amount: number, at: number | undefined, now: number): void {
    const part = partOf(limit, this.#processes);
    this.#state = open(this.#state, part, now);
    charge(this.#state, part, amount, at);
  }
}
