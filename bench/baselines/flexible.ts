// What one would write without Weir: fastify, and a rate-limiter-flexible limiter for each limit, asked in parallel.
import { fastify } from 'fastify';
import { Redis } from 'ioredis';
import { RateLimiterRedis, RateLimiterRes } from 'rate-limiter-flexible';
import { countedBy, periodSeconds, type Request } from '../workload.js';
import { settings } from './settings.js';

const { port, redisUrl, workload } = settings;
const [limit, duration] = [workload.count, periodSeconds(workload)];
const storeClient = new Redis(redisUrl);
const rules = countedBy(workload).map((by) => ({
  by,
  name: `per-${by.toLowerCase()}`,
  limiter: new RateLimiterRedis({ storeClient, keyPrefix: by, points: limit, duration }),
}));

// The library rejects with its result on a denial, and with an error on a failure.
function keepDenial(rejection: unknown): RateLimiterRes {
  if (rejection instanceof RateLimiterRes) return rejection;
  throw rejection;
}

const app = fastify();
app.post<{ Body: Request }>('/v1/check', async ({ body }, reply) => {
  const results = await Promise.all(rules.map(({ by, limiter }) => limiter.consume(body[by]).catch(keepDenial)));
  const limits = results.map((result, index) => ({
    rule: rules[index]!.name,
    limit,
    windowMs: duration * 1000,
    remaining: result.remainingPoints,
    resetMs: result.msBeforeNext,
    allowed: result.consumedPoints <= limit,
  }));
  const allowed = limits.every((each) => each.allowed);
  const { rule, remaining, resetMs } = limits.reduce((least, each) =>
    each.remaining < least.remaining ? each : least,
  );
  const reset = Math.ceil((Date.now() + resetMs) / 1000);
  reply.code(allowed ? 200 : 429).headers({
    'x-ratelimit-limit': limit,
    'x-ratelimit-remaining': remaining,
    'x-ratelimit-reset': reset,
    'x-ratelimit-bucket': rule,
  });
  return { allowed, rule, limit, remaining, reset, delayMs: 0, degraded: false, limits };
});
await app.listen({ host: '127.0.0.1', port });
console.log('listening');
