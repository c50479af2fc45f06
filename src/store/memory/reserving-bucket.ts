import { extended } from '../../extended.js';
import { type Limit, receiptMsOf } from '../store.js';
import { type Arithmetic, changeWithin } from './counter.js';
import { logOf, slidingWindow, type Window } from './sliding-window.js';
import { type Bucket, tokenBucket } from './token-bucket.js';

// The twin of `lua/reserving-bucket.lua`, which gives the reasoning.

export interface ReservingBucket extends Bucket {
  readonly charges: Window;
  /** `charges` has every one from this time on. */
  readonly since: number;
}

/** How long a bucket logs its charges: while one may be settled, and has not surely refilled. 0 for a plain limit. */
export function logMsOf(limit: Limit): number {
  const { algorithm, settleMs, count, periodMs, size, queue = 0 } = limit;
  if (algorithm !== 'token-bucket' || settleMs === undefined) return 0;
  return Math.min(receiptMsOf(limit), periodMs * Math.ceil(Math.max(1, size + queue) / Math.max(1, count)));
}

const logLimitOf = (limit: Limit): Limit => ({ ...limit, count: 0, periodMs: logMsOf(limit) });

function record({ charges }: ReservingBucket, limit: Limit, amount: number, at: number): void {
  const change = changeWithin(charges, amount);
  if (change !== 0) slidingWindow.add(charges, logLimitOf(limit), change, at);
}

const isLower = (one: Bucket, other: Bucket): boolean =>
  one.used < other.used || (one.used === other.used && one.credit > other.credit);

function refund(state: ReservingBucket, limit: Limit, amount: number, at: number): void {
  record(state, limit, -amount, at);
  const { time } = state;
  const log = logOf(state.charges);
  let level: Bucket = { time, used: state.used - amount, credit: state.credit };
  for (let index = log.length - 2, later = 0; index >= 0 && log[index]! >= at; index -= 2) {
    later += log[index + 1]!;
    const alone: Bucket = { time, used: 0, credit: 0 };
    tokenBucket.add(alone, limit, later, log[index]!);
    if (limit.stepwise) alone.credit = state.credit;
    if (isLower(level, alone)) level = alone;
  }
  if (isLower(level, state)) Object.assign(state, level);
  if (state.used === 0) state.credit = 0;
}

export const reservingBucket: Arithmetic<ReservingBucket> = {
  open(stored, limit, time) {
    const bucket = tokenBucket.open(stored, limit, time);
    const logLimit = logLimitOf(limit);
    const earlier = bucket.used > 0 && stored?.charges ? stored : undefined;
    return extended(bucket, {
      charges: slidingWindow.open(earlier?.charges, logLimit, time),
      since: earlier ? Math.max(earlier.since, time - logLimit.periodMs + 1) : time,
    });
  },

  add(state, limit, amount, at) {
    const { used } = state;
    if (amount > 0) {
      tokenBucket.add(state, limit, amount, at);
      record(state, limit, state.used - used, state.time);
    } else if (at >= state.since) refund(state, limit, -amount, at);
  },

  fallsTo: tokenBucket.fallsTo,
};
