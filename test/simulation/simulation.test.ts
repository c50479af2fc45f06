import { join } from 'node:path';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { temporaryDirectory } from '../support/cleanup.js';
import { startRedisProcess } from '../support/redis.js';
import { breachesIn } from './promises.js';
import { RARE_SCHEDULES } from './rare-schedules.js';
import { schedules } from './schedule.js';
import { TimedRedis } from './timed-redis.js';
import { simulate } from './world.js';

// A failure prints the seed, its path and the shrunk schedule. To run it again:
//   SIMULATION_SEED=7 SIMULATION_PATH=12:3 npx vitest run test/simulation
const { SIMULATION_SEED = '1', SIMULATION_RUNS = '90', SIMULATION_PATH } = process.env;

const socketPath = join(await temporaryDirectory(), 'redis.sock');
await startRedisProcess({ args: ['--unixsocket', socketPath] });
const redis = new TimedRedis(socketPath);

it.each(Object.entries(RARE_SCHEDULES))('keeps every promise when %s', async (_, schedule) => {
  expect(breachesIn(await simulate(schedule, redis))).toEqual([]);
});

it(`keeps every promise through ${SIMULATION_RUNS} schedules of faults`, { timeout: 0 }, async () => {
  const property = fc.asyncProperty(schedules, async (schedule) => {
    const breaches = breachesIn(await simulate(schedule, redis));
    if (breaches.length > 0) throw new Error(breaches.join('\n'));
  });
  await fc.assert(property, {
    seed: Number(SIMULATION_SEED),
    numRuns: Number(SIMULATION_RUNS),
    path: SIMULATION_PATH,
    unbiased: true,
  });
});
