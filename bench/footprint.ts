// The memory of one Weir process: under a stream of clients that never repeat, or through a long steady run.
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { cleanUp } from '../test/support/cleanup.js';
import { startRedisProcess } from '../test/support/redis.js';
import { startWeir, type TestWeir } from '../test/support/weir.js';
import { processCpuUs, residentMiB } from './usage.js';

const MOST_MIB = 300e6 / 2 ** 20;
const BATCH = 500;
const SOAK_CHECKS_PER_SECOND = 2000;

const { values } = parseArgs({
  options: {
    clients: { type: 'string', default: '1000000' },
    stores: { type: 'string', default: 'memory,redis,outage' },
    'soak-minutes': { type: 'string' },
  },
});

async function start(store: string): Promise<TestWeir> {
  const redis = store === 'memory' ? undefined : await startRedisProcess();
  // In Redis the counters expire soon, so that it needs no gigabytes. Elsewhere only the cap removes them.
  const limit = store === 'redis' ? '100/min' : '100/day';
  const weir = await startWeir({ policy: { rules: [{ name: 'per-user', by: 'user', limit }] }, redis: redis?.url });
  if (store === 'outage') await redis?.kill();
  return weir;
}

async function send(weir: TestWeir, first: number): Promise<void> {
  const checks = Array.from({ length: BATCH }, (_, index) => ({ user: `client-${first + index}` }));
  const { body } = await weir.post('/v1/check/batch', { checks });
  if (!body.results?.every(({ allowed }: { allowed: boolean }) => allowed))
    throw new Error('a new client was not allowed');
}

async function crowd(store: string, clients: number): Promise<void> {
  const weir = await start(store);
  const startUs = processCpuUs(weir.pid);
  let peakMiB = 0;
  for (let sent = 0, milestone = 1e6; sent < clients; ) {
    await send(weir, sent);
    sent += BATCH;
    peakMiB = Math.max(peakMiB, residentMiB(weir.pid));
    if (sent < Math.min(milestone, clients)) continue;
    const checkUs = (processCpuUs(weir.pid) - startUs) / sent;
    console.log(`${store}: ${sent} clients, peak ${peakMiB.toFixed(0)} MiB, ${checkUs.toFixed(0)} µs a check`);
    milestone *= 10;
  }
  if (peakMiB > MOST_MIB) process.exitCode = 1;
  await cleanUp();
}

async function soak(minutes: number): Promise<void> {
  const weir = await start('redis');
  const started = performance.now();
  for (let minute = 1, sent = 0; minute <= minutes; minute++) {
    const samples: number[] = [];
    for (; performance.now() < started + minute * 60_000; sent += BATCH) {
      await sleep(Math.max(0, started + (sent / SOAK_CHECKS_PER_SECOND) * 1000 - performance.now()));
      await send(weir, sent);
      samples.push(residentMiB(weir.pid));
    }
    console.log(
      `minute ${minute}: ${sent} checks, ${Math.min(...samples).toFixed(0)} to ${Math.max(...samples).toFixed(0)} MiB`,
    );
  }
}

try {
  if (values['soak-minutes']) await soak(Number(values['soak-minutes']));
  else for (const store of values.stores.split(',')) await crowd(store, Number(values.clients));
} finally {
  await cleanUp();
}
