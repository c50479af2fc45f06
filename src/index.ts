import { checksBehind, type Limiter, toResult } from './api/limiter.js';
import { Runtime } from './runtime/runtime.js';
import { parseRedisUrl } from './store/redis/url.js';
import { createLog } from './telemetry/log.js';

export type { AdjustInput, CheckInput, ReportInput } from './api/input.js';
export type { Limiter, Result } from './api/limiter.js';

export interface LimiterOptions {
  /** The path of a policy file or directory, which is reloaded when it changes; or the policy itself. */
  policy: string | object;
  /** A Redis URL. Without one, counters are in this process alone. */
  redis?: string;
  /** The deadline of a call to Redis; 100 by default. */
  redisTimeoutMs?: number;
  /** Starts every key in Redis; `weir:` by default. */
  keyPrefix?: string;
}

/**
 * Weir's engine inside your own process. It shares counters with every service and limiter on the same Redis.
 *
 * @example
 * const limiter = createLimiter({ policy: { rules: [{ name: 'per-user', by: 'user', limit: '60/min' }] } });
 * const { allowed, retryAfter } = await limiter.check({ user: 'alice' });
 */
export function createLimiter({ policy, redis, redisTimeoutMs, keyPrefix }: LimiterOptions): Limiter {
  const runtime = new Runtime({
    policy: typeof policy === 'string' ? { paths: [policy] } : { value: policy },
    redis: redis ? { target: parseRedisUrl(redis), timeoutMs: redisTimeoutMs, keyPrefix } : undefined,
    log: createLog('warn', 'json', process.stderr),
  });
  const { checks } = runtime;
  const ready = runtime.started.then(() => checks);
  const limiter: Limiter = {
    check: async (input = {}) => toResult(checks, await (await ready).check(input)),
    adjust: async (input) => toResult(checks, await (await ready).adjust(input)),
    report: async (input) => (await ready).report(input),
    close: () => runtime.close(),
  };
  checksBehind.set(limiter, ready);
  return limiter;
}
