import { DAY_MS } from '../store/calendar.js';
import { ALGORITHMS, type Algorithm, type Limit, type Terms } from '../store/store.js';
import { checked, choice, listOf, oneOrMany, readableBy, section, whole } from './fields.js';
import { MAX_COUNT, parseDurationMs, parseRate, type Rate } from './rate.js';
import { parseTimezone } from './timezone.js';
import { z } from './zod.js';

export const MAX_QUEUE = 1_000_000;

export interface LimitObject {
  algorithm?: Algorithm;
  rate: string;
  burst?: number;
  refill?: 'continuous' | 'interval';
  queue?: number;
  timezone?: string;
}
type LimitItem = string | LimitObject | { concurrent: number; timeout?: string };
export type LimitSpec = LimitItem | LimitItem[];

const isUnlimited = (spec: unknown): boolean => typeof spec === 'string' && spec.toLowerCase() === 'unlimited';

const limitObject = checked(
  section({
    algorithm: choice(ALGORITHMS).optional(),
    rate: readableBy(parseRate).optional(),
    burst: whole(1, MAX_COUNT).optional(),
    refill: choice(['continuous', 'interval']).optional(),
    queue: whole(0, MAX_QUEUE).optional(),
    timezone: readableBy(parseTimezone).describe('The IANA zone whose calendar a fixed window follows.').optional(),
    concurrent: whole(0, MAX_COUNT).describe('How many requests may be under way at once.').optional(),
    timeout: readableBy(parseDurationMs).describe('When a slot is freed if no outcome is reported.').optional(),
  }),
  ({ concurrent, timeout, ...limit }, fault) => {
    if (concurrent !== undefined) {
      for (const key of Object.keys(limit)) fault([key], 'cannot stand beside "concurrent"; make a list of two limits');
      return;
    }
    if (timeout) fault(['timeout'], 'belongs to a "concurrent" limit');
    if (!limit.rate) return fault([], 'give "rate" or "concurrent"');
    if (limit.timezone && limit.algorithm !== 'fixed-window')
      fault(['timezone'], 'belongs to a fixed window; use "algorithm: fixed-window"');
    else if (limit.timezone && parseRate(limit.rate).periodMs % DAY_MS !== 0)
      fault(['timezone'], 'needs a period of whole days, weeks, months or years');
    if (limit.algorithm === 'token-bucket') return;
    for (const key of ['refill', 'queue'] as const) {
      if (limit[key] !== undefined) fault([key], 'belongs to a token bucket; add "algorithm: token-bucket"');
    }
    if (limit.burst === undefined) return;
    if (limit.algorithm === 'fixed-window') fault(['burst'], 'a fixed window has no burst; use a sliding window');
    else if (limit.burst > parseRate(limit.rate).count) {
      fault(['burst'], 'is above the count, which a sliding window never exceeds; add "algorithm: token-bucket"');
    }
  },
) as z.ZodType<Exclude<LimitItem, string>>;

export const limitSchema: z.ZodType<LimitSpec> = checked(
  oneOrMany(z.union([readableBy((written) => isUnlimited(written) || parseRate(written)), limitObject])),
  (spec, fault) => {
    const ids = compileLimits(spec).map(({ id }) => id);
    if (new Set(ids).size < ids.length) fault([], 'two limits have the same algorithm and period; keep the stricter');
  },
).meta({ id: 'limit' });

export function tokenBucket({ count, periodMs }: Rate, burst: number = count, queue = 0): Limit {
  const id = `t${periodMs / 1000}`;
  // Nothing ever refills a bucket with a count of 0, so it holds and lends nothing.
  const room = count === 0 ? { size: 0 } : { size: burst, queue: queue || undefined };
  return { id, algorithm: 'token-bucket', role: 'quota', count, periodMs, ...room };
}

export function fixedWindow(rate: Rate): Limit {
  const id = rate.months ? `f${rate.months}mo` : `f${rate.periodMs / 1000}${rate.offsetMs ? 'w' : ''}`;
  return { id, algorithm: 'fixed-window', role: 'quota', ...rate, size: rate.count };
}

export function slidingWindow({ count, periodMs }: Rate): Limit {
  return { id: `s${periodMs / 1000}`, algorithm: 'sliding-window', role: 'quota', count, periodMs, size: count };
}

export function concurrency(count: number, periodMs: number): Limit {
  return { ...slidingWindow({ count, periodMs }), id: `c${periodMs / 1000}`, role: 'slots' };
}

export function penalty(periodMs: number): Limit {
  return { ...slidingWindow({ count: 1, periodMs }), id: 'p', role: 'penalty' };
}

export function compileLimits(spec: LimitSpec): Limit[] {
  return listOf(spec).flatMap((item): Limit[] => {
    if (isUnlimited(item)) return [];
    if (typeof item !== 'string' && 'concurrent' in item)
      return [concurrency(item.concurrent, parseDurationMs(item.timeout ?? '30s'))];
    const {
      algorithm,
      burst,
      refill,
      queue,
      timezone,
      rate: written,
    }: LimitObject = typeof item === 'string' ? { rate: item } : item;
    const rate = parseRate(written);
    if (algorithm === 'fixed-window') return [timezone ? { ...fixedWindow(rate), timezone } : fixedWindow(rate)];
    const bucket = tokenBucket(rate, burst, queue);
    if (algorithm === 'token-bucket') return [refill === 'interval' ? { ...bucket, stepwise: true } : bucket];
    if (burst === undefined) return [slidingWindow(rate)];
    return [slidingWindow(rate), { ...bucket, id: `b${rate.periodMs / 1000}`, role: 'burst' }];
  });
}

export const hasOnlySlots = (spec: LimitSpec | undefined): boolean =>
  spec !== undefined && listOf(spec).every((item) => typeof item !== 'string' && 'concurrent' in item);

export const DENY_ALL: Terms = { limits: compileLimits('0/s'), shadow: false, onStoreFailure: 'local' };
