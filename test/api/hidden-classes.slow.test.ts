// A hidden class that is made for each check costs CPU and memory far from where it is made. See src/extended.ts.
import { readFile, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { temporaryDirectory } from '../support/cleanup.js';
import { grpcClient } from '../support/grpc.js';
import { startRedisProcess } from '../support/redis.js';
import { startWeir } from '../support/weir.js';

const ROUNDS = 100;
const NEW_CLASS = /^map,Transition,(?:[^,]*,){4}(\d+,\d+),[^,]*,(.*)$/gm;

const policy = `
signals:
  failing: { errors: 10%, window: 60s, minSamples: 100, multiply: 0.5, coolDown: 2min }
services:
  - { name: shop, match: { path: /* }, target: 1h }
rules:
  - { name: window, by: user, limit: 1000/day, tighten: failing, localBurst: { rate: 1000/s, burst: 1000 } }
  - { name: bucket, by: user, limit: { algorithm: token-bucket, rate: 1000/day }, penalty: 1min }
  - { name: slots, by: user, limit: { concurrent: 100, timeout: 1h } }
  - { name: tokens, by: user, unit: tokens, limit: [{ algorithm: token-bucket, rate: 40000/day }, 40000/hour] }
  - { name: closed, match: { path: /closed }, by: user, limit: 0/min }
---
domain: shop
descriptors:
  - { key: user, rate_limit: { unit: day, requests_per_unit: 1000 } }
  - { key: closed, rate_limit: { unit: day, requests_per_unit: 1 } }
`;

const descriptor = (entries, more = {}) => ({
  entries: Object.entries(entries).map(([key, value]) => ({ key, value })),
  ...more,
});

async function callEveryInterface(weir, grpc, user) {
  const request = { user, path: '/a', costs: { tokens: 10 } };
  const outcome = { status: 200, latencyMs: 1, costs: { tokens: 5 } };
  await grpc.report({ ticket: (await grpc.check(request)).ticket, ...outcome });
  await grpc.adjust({ user, delta: 1 });
  const report = await weir.post('/v1/report', { ticket: (await weir.check(request)).body.ticket, ...outcome });
  expect(report.status).toBe(204);
  expect((await weir.check({ user, path: '/closed' })).status).toBe(429);

  const headers = { 'x-user-id': user, 'x-forwarded-uri': '/a;b', 'x-forwarded-for': '203.0.113.7' };
  await (await fetch(`${weir.http}/v1/forward-auth`, { headers })).text();
  await grpc.authorize({ attributes: { request: { http: { path: '/a', headers } } } });
  await grpc.shouldRateLimit({
    domain: 'weir',
    descriptors: [
      descriptor({ user, path: '/a', 'header.accept': '*/*', 'header.origin': 'shop' }),
      descriptor({ weir_unit: 'tokens' }, { hitsAddend: { value: 10 } }),
    ],
  });
  for (const hitsAddend of [undefined, { value: 0 }])
    await grpc.shouldRateLimit({
      domain: 'shop',
      descriptors: [descriptor({ user }, { hitsAddend }), descriptor({ closed: 'yes' })],
    });
}

/** The places, by line, column and added key, that made a hidden class in most rounds. */
function repeatedIn(log) {
  const counts = new Map();
  for (const [, place, key] of log.matchAll(NEW_CLASS))
    counts.set(`${place} ${key}`, (counts.get(`${place} ${key}`) ?? 0) + 1);
  return [...counts].filter(([, count]) => count > ROUNDS / 2).map(([place]) => place);
}

test.each(['memory', 'Redis', 'the fallback'])('no check makes a hidden class, with counters in %s', async (store) => {
  const redis = store === 'memory' ? undefined : await startRedisProcess();
  const logFile = join(await temporaryDirectory(), 'v8.log');
  const nodeArgs = ['--log-maps', '--no-log-maps-details', '--no-logfile-per-isolate', `--logfile=${logFile}`];
  const weir = await startWeir({ policy, redis: redis?.url, nodeArgs });
  const grpc = grpcClient(weir.grpcPort);
  if (store === 'the fallback') await redis!.kill();
  const run = async () => {
    for (let round = 0; round < ROUNDS; round++) await callEveryInterface(weir, grpc, `user-${round % 20}`);
  };

  await run();
  const { size: warmedUp } = await stat(logFile);
  await run();
  await weir.stop();

  const log = await readFile(logFile, 'latin1');
  expect(log).toMatch(NEW_CLASS);
  expect(repeatedIn(log.slice(warmedUp))).toEqual([]);
});
