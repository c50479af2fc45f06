import { holdingIn, holdsAt } from '../charges.js';
import { receiptKey } from '../key.js';
import {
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

function arithmeticOf(limit: Limit): Arithmetic {
  if (limit.algorithm === 'sliding-window') return slidingWindow;
  if (limit.algorithm === 'fixed-window') return fixedWindow;
  return logMsOf(limit) > 0 ? reservingBucket : tokenBucket;
}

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
  return state.used <= target ? 0 : arithmeticOf(limit).fallsTo(state, limit, target) - now;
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
  readonly key: unknown;
  readonly state: Counter;
  readonly waitMs: number;
}

function ask(counters: Shelves['counters'], { stem, cost }: Claim, limit: Limit, check: Check, now: number): Asked {
  const { mode, maxDelayMs } = check;
  const key = counters.keyOf(stem, limit.id);
  const state = open(counters.get(key), limit, now);
  const waitMs = mode === 'adjust' ? 0 : waitFor(state, limit, amountFor(limit, cost, mode), maxDelayMs, now);
  return { key, state, waitMs };
}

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

  // 1. Ask every counter.
  const asked: Asked[] = [];
  let refused: Set<Claim> | undefined;
  let allowed = true;
  for (const claim of claims) {
    for (const limit of claim.terms.limits) {
      const answer = ask(counters, claim, limit, check, now);
      asked.push(answer);
      if (answer.waitMs <= 0) continue;
      refused = (refused ?? new Set()).add(claim);
      allowed &&= claim.terms.shadow;
    }
  }

  // 2. Charge them.
  const written: unknown[] = [];
  let place = 0;
  const readings = new Array<Reading[]>(claims.length);
  for (let index = 0; index < claims.length; index++) {
    const claim = claims[index]!;
    const { limits } = claim.terms;
    const isRefused = refused?.has(claim) ?? false;
    readings[index] = new Array(limits.length);
    for (let position = 0; position < limits.length; position++, place++) {
      const limit = limits[position]!;
      const { key, state: before, waitMs: ownWaitMs } = asked[place]!;
      const penalizes = limit.role === 'penalty' && isRefused && ownWaitMs === 0;
      const amount = allowed && !isRefused ? takeHold(shelves, claim, limit, check, now) : Number(penalizes);
      const waitMs = penalizes ? limit.periodMs : ownWaitMs;
      // A check may name a counter twice.
      const state = written.includes(key) ? open(counters.get(key), limit, now) : before;
      const changed = charge(state, limit, amount, check.at);
      const resetMs = timeUntil(state, limit, 0, now);
      if (changed && mode !== 'dry-run') {
        counters.set(key, state, now + resetMs);
        written.push(key);
      }
      readings[index]![position] = {
        remaining: limit.size - state.used,
        resetMs,
        retryMs: Math.max(0, waitMs),
        delayMs: Math.max(0, -waitMs),
      };
    }
  }
  return { allowed, now, degraded: false, readings };
}
