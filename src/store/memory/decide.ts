import { holdingIn, holdsAt } from '../charges.js';
import { receiptKey } from '../key.js';
import {
  type Algorithm,
  amountFor,
  type Check,
  type Claim,
  type Limit,
  NEVER,
  type Reading,
  receiptMsOf,
  type Verdict,
} from '../store.js';
import { type Arithmetic, type Counter, changeWithin } from './counter.js';
import { fixedWindow } from './fixed-window.js';
import { type Receipt, release, take } from './receipt.js';
import { logMsOf, reservingBucket } from './reserving-bucket.js';
import { slidingWindow } from './sliding-window.js';
import { tokenBucket } from './token-bucket.js';

const ARITHMETIC: Record<Algorithm, Arithmetic> = {
  'sliding-window': slidingWindow,
  'token-bucket': tokenBucket,
  'fixed-window': fixedWindow,
};

const arithmeticOf = (limit: Limit): Arithmetic => (logMsOf(limit) > 0 ? reservingBucket : ARITHMETIC[limit.algorithm]);

/** A value that was set is never changed. */
interface Shelf<Key, Value> {
  get(key: Key): Value | undefined;
  set(key: Key, value: Value, expires: number): void;
}

export interface CounterShelf<Key> extends Shelf<Key, Counter> {
  keyOf(stem: string, id: string): Key;
}

export interface Shelves {
  readonly counters: CounterShelf<unknown>;
  readonly receipts: Shelf<string, Receipt>;
}

export function open(stored: Counter | undefined, limit: Limit, now: number): Counter {
  return arithmeticOf(limit).open(stored, limit, Math.max(now, stored?.time ?? 0));
}

export function timeUntil(state: Counter, limit: Limit, target: number, now: number): number {
  return state.used <= target ? 0 : ARITHMETIC[limit.algorithm].fallsTo(state, limit, target) - now;
}

/** Changes an opened state, and tells whether there was anything to change. */
export function charge(state: Counter, limit: Limit, amount: number, at: number = state.time): boolean {
  const change = changeWithin(state, amount);
  if (change !== 0) arithmeticOf(limit).add(state, limit, change, Math.min(at, state.time));
  return change !== 0;
}

/** Positive: denied for that long. Otherwise allowed, after a delay of that size. */
export function waitFor(state: Counter, limit: Limit, amount: number, maxDelayMs: number, now: number): number {
  const needed = Math.max(amount, 1);
  const room = limit.size + (limit.queue ?? 0) - needed;
  if (room < 0) return NEVER;
  const retryMs = timeUntil(state, limit, room, now);
  if (!limit.queue) return retryMs;
  const delayFrom = (before: Counter | undefined): number => {
    const after = open(before, limit, now);
    charge(after, limit, needed);
    return timeUntil(after, limit, limit.size, now);
  };
  // Even a full bucket would delay this cost for longer than the caller can wait.
  if (delayFrom(undefined) > maxDelayMs) return NEVER;
  const delayMs = delayFrom(state);
  const overdueMs = Math.max(retryMs, delayMs - maxDelayMs);
  return overdueMs > 0 ? overdueMs : -delayMs;
}

function settle({ counters, receipts }: Shelves, check: Check, now: number): Verdict {
  const [stem, limit] = holdingIn(check);
  const key = receiptKey(stem, check.hold!.id, limit.id);
  const counterKey = counters.keyOf(stem, limit.id);
  const state = open(counters.get(counterKey), limit, now);
  const receiptFor = (held: number): Receipt => {
    const after = open(state, limit, now);
    charge(after, limit, held, check.at);
    return { isHeld: true, time: logMsOf(limit) > 0 ? now : (check.at ?? now), amount: after.used - state.used };
  };
  const { amount, at, receipt, keepMs } =
    check.mode === 'hold' ? take(check, receipts.get(key), receiptFor) : release(check, receipts.get(key));
  if (receipt) receipts.set(key, receipt, now + keepMs!);
  const changed = charge(state, limit, amount, at);
  const resetMs = timeUntil(state, limit, 0, now);
  if (changed) counters.set(counterKey, state, now + resetMs);
  return {
    allowed: true,
    now,
    degraded: false,
    readings: [[{ remaining: limit.size - state.used, resetMs, retryMs: 0, delayMs: 0 }]],
  };
}

/** A counter, and what it says to one claim. */
interface Asked {
  readonly limit: Limit;
  readonly key: unknown;
  readonly state: Counter;
  readonly waitMs: number;
}

function ask({ counters }: Shelves, { stem, terms, cost }: Claim, { mode, maxDelayMs }: Check, now: number): Asked[] {
  return terms.limits.map((limit) => {
    const key = counters.keyOf(stem, limit.id);
    const state = open(counters.get(key), limit, now);
    const waitMs = mode === 'adjust' ? 0 : waitFor(state, limit, amountFor(limit, cost, mode), maxDelayMs, now);
    return { limit, key, state, waitMs };
  });
}

const fits = ({ waitMs }: Asked): boolean => waitMs <= 0;

/** Leaves a receipt for a slot or a reservation, and gives the amount to charge: none, if its report has come first. */
function takeHold(
  { receipts }: Shelves,
  { stem, cost }: Claim,
  limit: Limit,
  { hold, mode }: Check,
  now: number,
): number {
  const amount = amountFor(limit, cost, mode);
  if (!hold || mode !== 'check' || !holdsAt(limit, cost)) return amount;
  const key = receiptKey(stem, hold.id, limit.id);
  if (receipts.get(key)?.isHeld === false) return 0;
  receipts.set(key, { isHeld: true, time: now, amount }, now + receiptMsOf(limit));
  return amount;
}

/** The twin of `lua/decide.lua`. */
export function decide(shelves: Shelves, check: Check, now: number): Verdict {
  const { counters } = shelves;
  const { claims, mode } = check;
  if (mode === 'hold' || mode === 'release') return settle(shelves, check, now);
  const asked = claims.map((claim) => ask(shelves, claim, check, now));
  const allowed = claims.every(({ terms }, index) => terms.shadow || asked[index]!.every(fits));

  const written: unknown[] = [];
  const readings = claims.map((claim, index) => {
    const claimFits = asked[index]!.every(fits);
    return asked[index]!.map(({ limit, key, state: before, waitMs: ownWaitMs }): Reading => {
      const penalizes = limit.role === 'penalty' && !claimFits && ownWaitMs === 0;
      const amount = allowed && claimFits ? takeHold(shelves, claim, limit, check, now) : Number(penalizes);
      const waitMs = penalizes ? limit.periodMs : ownWaitMs;
      // A check may name a counter twice.
      const state = written.includes(key) ? open(counters.get(key), limit, now) : before;
      const changed = charge(state, limit, amount, check.at);
      const resetMs = timeUntil(state, limit, 0, now);
      if (changed && mode !== 'dry-run') {
        counters.set(key, state, now + resetMs);
        written.push(key);
      }
      return {
        remaining: limit.size - state.used,
        resetMs,
        retryMs: Math.max(0, waitMs),
        delayMs: Math.max(0, -waitMs),
      };
    });
  });
  return { allowed, now, degraded: false, readings };
}
