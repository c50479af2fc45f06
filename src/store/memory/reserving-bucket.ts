import { extended } from '../../extended.js';
import { type Limit, receiptMsOf } from '../store.js';
import { type Arithmetic, changeWithin } from './counter.js';
import { slidingWindow, type Window } from './sliding-window.js';
import { type Bucket, tokenBucket } from './token-bucket.js';

// The twin of `lua/reserving-bucket.lua`, which gives the reasoning.

interface ReservingBucket extends Bucket, Pick<Window, 'log'> {
  /** The log has every charge from this time on. */
  since: number;
  /** The sum of the log. */
  logged: number;
}

/** How long a bucket logs its charges: while one may be settled, and has not surely refilled. 0 for a plain limit. */
export function logMsOf(limit: Limit): number {
  const { algorithm, settleMs, count, periodMs, size, queue = 0 } = limit;
  if (algorithm !== 'token-bucket' || settleMs === undefined) return 0;
  return Math.min(receiptMsOf(limit), periodMs * Math.ceil(Math.max(1, size + queue) / Math.max(1, count)));
}

const logLimitOf = (limit: Limit): Limit => ({ ...limit, count: 0, periodMs: logMsOf(limit) });

function record(state: ReservingBucket, limit: Limit, amount: number, at: number): void {
  const window = { time: state.time, used: state.logged, log: state.log };
  const change = changeWithin(window, amount);
  if (change !== 0) slidingWindow.add(window, logLimitOf(limit), change, at);
  state.logged = window.used;
  state.log = window.log;
}

const isLower = (one: Bucket, other: Bucket): boolean =>
  one.used < other.used || (one.used === other.used && one.credit > other.credit);

function refund(state: ReservingBucket, limit: Limit, amount: number, at: number): void {
  record(state, limit, -amount, at);
  const { time, log } = state;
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
    if (bucket.used === 0 || !stored?.log) return extended(bucket, { since: time, logged: 0, log: [] });
    const logLimit = logLimitOf(limit);
    const { used, log } = slidingWindow.open({ time, used: stored.logged, log: stored.log }, logLimit, time);
    return extended(bucket, { since: Math.max(stored.since, time - logLimit.periodMs + 1), logged: used, log });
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
