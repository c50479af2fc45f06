import { setTimeout as sleep } from 'node:timers/promises';
import { startRedisProcess } from '../test/support/redis.js';
import { startWeir } from '../test/support/weir.js';
import { PATIENT_WITH_REDIS } from './services.js';
import { redisUsage } from './usage.js';

const BATCH = 1000;

// Long periods, so that no key expires before it is weighed.
const COUNTERS = {
  'token bucket': { limit: { algorithm: 'token-bucket', rate: '10/day' }, subjects: 20_000, hits: 1 },
  'busiest sliding window': { limit: '64/day', subjects: 1000, hits: 64 },
};

export type RedisMemory = Record<keyof typeof COUNTERS, number>;

/** Bytes a subject, with its key, its expiry and its share of Redis's tables. */
export async function measureRedisMemory(): Promise<RedisMemory> {
  return {
    'token bucket': await bytesPerSubject(COUNTERS['token bucket']),
    'busiest sliding window': await bytesPerSubject(COUNTERS['busiest sliding window']),
  };
}

async function bytesPerSubject({ limit, subjects, hits }: (typeof COUNTERS)[keyof RedisMemory]): Promise<number> {
  const redis = await startRedisProcess();
  // Redis 7 allocates a latency histogram at a command's first use, which must not fall between the readings.
  await redis.client.flushall('SYNC');
  await redisUsage(redis.client);
  const policy = { version: 1, rules: [{ name: 'per-user', by: 'user', limit }] };
  const weir = await startWeir({ policy, redis: redis.url, env: PATIENT_WITH_REDIS });

  for (let hit = 0; hit < hits; hit++) {
    for (let first = 0; first < subjects; first += BATCH) {
      const checks = Array.from({ length: BATCH }, (_, index) => ({ user: `user-${first + index}` }));
      const { body } = await weir.post('/v1/check/batch', { checks });
      const results: { allowed: boolean; degraded: boolean }[] | undefined = body.results;
      if (!results?.every(({ allowed, degraded }) => allowed && !degraded)) {
        throw new Error('memory: a check failed, or was denied or degraded');
      }
    }
    // Hits in one millisecond would share an entry.
    await sleep(2);
  }

  // Weighing what a flush frees leaves out the script and the connection's buffers.
  await weir.stop();
  const full = await redisUsage(redis.client);
  await redis.client.flushall('SYNC');
  const empty = await redisUsage(redis.client);
  return (full.memoryBytes - empty.memoryBytes) / subjects;
}
