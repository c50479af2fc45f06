import { applicationLog } from './api/application-log.js';
import { withIdsAsText } from './api/input.js';
import { checksBehind, toResult } from './api/limiter.js';
import type { Limiter, Logger } from './api/public-types.js';
import type { PolicyInput } from './policy/policy-input.js';
import { Runtime } from './runtime/runtime.js';
import { parseRedisUrl } from './store/redis/url.js';

export type { AdjustInput, CheckInput, Limiter, ReportInput, Result } from './api/public-types.js';
export type { PolicyInput as Policy } from './policy/policy-input.js';

export interface LimiterOptions {
  /** The path of a policy file or directory, which is reloaded when it changes; or the policy itself. */
  policy: string | PolicyInput;
  /** A Redis URL. Without one, counters are in this process alone. */
  redis?: string;
  /** The deadline of a call to Redis; 100 by default. */
  redisTimeoutMs?: number;
  /** Starts every key in Redis; `weir:` by default. */
  keyPrefix?: string;
  /** Without one, warnings and errors go to standard error as JSON. */
  logger?: Logger;
}

/** True of `object`, and of a type such as `Record<string, unknown>`. */
type IsUntyped<Value> = string extends keyof Value ? true : [keyof Value] extends [never] ? true : false;
type RuleOf<Policy> = Policy extends { rules: readonly (infer Rule)[] } ? Rule : Policy;

/** With a policy, or rules, whose keys the compiler does not know. */
type UntypedOptions<Policy> = Omit<LimiterOptions, 'policy'> & {
  policy: Policy & (IsUntyped<RuleOf<Policy>> extends true ? object : never);
};

export function createLimiter<Policy>(options: UntypedOptions<Policy>): Limiter;
/**
 * Weir's engine inside your own process. It shares counters with every service and limiter on the same Redis.
 *
 * @example
 * const limiter = createLimiter({ policy: { rules: [{ name: 'per-user', by: 'user', limit: '60/min' }] } });
 * const { allowed, retryAfter } = await limiter.check({ user: 'alice' });
 */
export function createLimiter(options: LimiterOptions): Limiter;
export function createLimiter({
  policy,
  redis,
  redisTimeoutMs,
  keyPrefix,
  logger,
  ...unknown
}: LimiterOptions): Limiter {
  const log = applicationLog(logger);
  for (const name of Object.keys(unknown)) log.warn(`createLimiter has no option "${name}", and ignores it`);
  const runtime = new Runtime({
    policy: typeof policy === 'string' ? { paths: [policy] } : { value: policy },
    redis: redis ? { target: parseRedisUrl(redis), timeoutMs: redisTimeoutMs, keyPrefix } : undefined,
    log,
  });
  const { checks } = runtime;
  const ready = runtime.started.then(() => checks);
  const limiter: Limiter = {
    check: async (input = {}) => toResult(checks, await (await ready).check(withIdsAsText(input))),
    adjust: async (input) => toResult(checks, await (await ready).adjust(withIdsAsText(input))),
    report: async (input) => (await ready).report(input),
    close: () => runtime.close(),
  };
  checksBehind.set(limiter, ready);
  return limiter;
}
