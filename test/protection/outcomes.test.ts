import { once } from 'node:events';
import { createServer } from 'node:http';
import { status } from '@grpc/grpc-js';
import { describe, expect, it } from 'vitest';
import { rateLimit } from '../../src/api/middleware/express.js';
import { createLimiter } from '../../src/index.js';
import { onCleanUp } from '../support/cleanup.js';
import { startEnvoy } from '../support/envoy.js';
import { eventually } from '../support/eventually.js';
import { grpcClient } from '../support/grpc.js';
import { metricValue } from '../support/metrics.js';
import { program } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { startWeir } from '../support/weir.js';

const policy = `
signals:
  failing: { errors: 50%, window: 3s, minSamples: 5, coolDown: 2s }
  quiet: { errors: 1%, minSamples: 1 }
services:
  - { name: slow, match: { path: /slow }, target: 5ms }
  - { name: stuck, match: { path: /stuck }, target: 5ms }
  - { name: paced, match: { path: /paced }, target: 150ms, gauges: { pool: 10 } }
rules:
  - { name: slots, match: { path: /held }, by: ip, limit: { concurrent: 2, timeout: 1h } }
  - { name: follows, match: { path: /fail }, limit: 100000/min, tighten: failing }
  - { name: pacing, match: { path: /paced }, limit: { algorithm: token-bucket, rate: 10/s, burst: 1, queue: 20 }, status: 503, tighten: quiet }`;
const redis = await startRedis();
const replicas = await Promise.all([1, 2].map(() => startWeir({ policy, redis: redis.url })));
const [one, other] = replicas;
const onBoth = (read, value) =>
  eventually(async () => expect(await Promise.all(replicas.map(read))).toEqual([value, value]), 20_000);

async function isShedAfterHangUps(url) {
  const giveUp = () => fetch(url, { signal: AbortSignal.timeout(200) }).catch(() => ({}));
  return (await Promise.all(Array.from({ length: 30 }, giveUp))).some(({ status }) => status === 503);
}

it('takes outcomes over REST and gRPC, at any replica', async () => {
  const grpc = grpcClient(other.grpcPort);
  const input = { path: '/held', ip: '192.0.2.1' };
  const [first, second] = [await grpc.check(input), (await one.check(input)).body];
  expect((await one.check(input)).status).toBe(429);
  expect((await one.post('/v1/report', { ticket: first.ticket, status: 200, latencyMs: 1.5 })).status).toBe(204);
  await grpc.report({ ticket: second.ticket, status: 200, latencyMs: 2 });
  expect((await one.check({ ...input, cost: 0 })).body.remaining).toBe(2);

  await expect(grpc.report({ ticket: 'made up' })).rejects.toMatchObject({ code: status.INVALID_ARGUMENT });
  expect((await one.post('/v1/report', { ticket: first.ticket, latencyMs: -1 })).body.message).toContain('latencyMs');
  expect((await one.post('/v1/gauge', { name: 'pool', value: 3 })).status).toBe(204);
  expect((await one.post('/v1/gauge', { name: 'other', value: 3 })).status).toBe(400);
});

it('takes a client that gives up on the middleware for an outcome', async () => {
  const limiter = createLimiter({ policy: { services: [{ name: 'stuck', target: '5ms' }] } });
  const limit = rateLimit({ limiter });
  const server = createServer((request, response) => limit(request, response, () => {}));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanUp(() => Promise.all([limiter.close(), server.close().closeAllConnections()]));
  await eventually(() => isShedAfterHangUps(`http://127.0.0.1:${server.address().port}`), 20_000);
});

describe.skipIf(!program('envoy'))("with outcomes from real Envoy's access log", async () => {
  if (!program('envoy')) return;
  const held = [];
  const envoy = await startEnvoy('outcomes.yaml', {
    weirHttpPort: [],
    weirGrpcPort: replicas.map(({ grpcPort }) => grpcPort),
    backend({ url }, response) {
      if (url === '/held') held.push(response);
      else if (url !== '/stuck')
        setTimeout(() => response.writeHead(url === '/fail' ? 500 : 200).end(), url === '/slow' ? 400 : 0);
    },
  });
  const send = (path, count) => Promise.all(Array.from({ length: count }, () => envoy.request({ path })));
  const shareOf = (service) => async (weir) => metricValue(await weir.metrics(), 'weir_admitted_share', { service });

  it('slots are freed when requests end', async () => {
    const underWay = send('/held', 2);
    await eventually(() => held.length === 2);
    expect((await envoy.request({ path: '/held' })).status).toBe(429);
    for (const response of held) response.end();
    await underWay;
    await onBoth(async (weir) => (await weir.check({ path: '/held', ip: '127.0.0.1', cost: 0 })).body.remaining, 2);
  });

  it('a client that gives up is an outcome', () => eventually(() => isShedAfterHangUps(`${envoy.url}/stuck`), 20_000));

  it('a failing backend halves the limits on both replicas, and they come back', async () => {
    const limitAt = async (weir) => (await weir.check({ path: '/fail', dryRun: true })).body.limit;
    await eventually(
      async () => (await send('/fail', 6)) && (await limitAt(one)) === 50_000 && (await limitAt(other)) === 50_000,
    );
    await onBoth(limitAt, 100_000);
  });

  it("a slow backend is shed from, while Weir's own delays and 503s count for nothing", async () => {
    const paced = send('/paced', 30);
    await eventually(async () => (await send('/slow', 60)).some(({ status }) => status === 503), 20_000);
    expect((await paced).map(({ status }) => status)).toContain(503);
    await onBoth(shareOf('paced'), 1);
    await onBoth(async (weir) => metricValue(await weir.metrics(), 'weir_signal_raised', { signal: 'quiet' }), 0);
    expect(await one.stop()).toBe(0);
  });
});
