import { once } from 'node:events';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, it } from 'vitest';
import { eventually } from '../support/eventually.js';
import { metricValue } from '../support/metrics.js';
import { startRedis } from '../support/redis.js';
import { startWeir } from '../support/weir.js';

const policy = `
rules:
  - { name: per-user, by: user, limit: 9/hour }
  - { name: slots, match: { path: /held }, limit: { concurrent: 9, timeout: 1h } }
  - { name: queued, match: { path: /held }, limit: { algorithm: token-bucket, rate: 1/s, queue: 9 } }`;
const weir = await startWeir({ policy, redis: (await startRedis()).url });

const head = (line, ...headers) => [`${line} HTTP/1.1`, 'Host: weir', ...headers, '', ''].join('\r\n');
const open = (port) => connect(port, '127.0.0.1');

it.each([
  ['POST /v1/check', 'httpPort', '{"user":"a"}'],
  ['GET /metrics', 'httpPort', ''],
  ['GET /rlconfig', 'httpPort', ''],
  ['GET /admin/v1/rules', 'adminPort', ''],
  ['GET /admin/v1/backup', 'adminPort', ''],
])('answers %s to a client that has closed its sending side, as `nc -N` does', async (line, port, body) => {
  const headers = [`Authorization: Bearer ${weir.adminToken}`, `Content-Length: ${body.length}`];
  const [replyHead, replyBody] = (await text(open(weir[port]).end(head(line, ...headers) + body))).split('\r\n\r\n');
  expect(replyHead).toMatch(/^HTTP\/1.1 200/);
  expect(replyHead).toMatch(new RegExp(`^content-length: ${Buffer.byteLength(replyBody)}$`, 'im'));
});

it.each([
  ['POST /v1/check', 'httpPort'],
  ['POST /v1/check/batch', 'httpPort'],
  ['POST /json', 'httpPort'],
  ['PUT /admin/v1/rules/cut', 'adminPort'],
  ['POST /admin/v1/backup', 'adminPort'],
])('takes a client that hangs up in the body of %s for no fault of its own', async (line, port) => {
  const faults = async () => metricValue(await weir.metrics(), 'weir_faults_total');
  const before = await faults();
  for (const leave of ['end', 'resetAndDestroy']) {
    const socket = open(weir[port]);
    socket.write(
      `${head(line, `Authorization: Bearer ${weir.adminToken}`, 'Content-Length: 99', 'Expect: 100-continue')}{`,
    );
    expect(`${await once(socket, 'data')}`).toMatch(/^HTTP\/1.1 100/);
    await once(socket[leave](), 'close');
  }
  // Weir has seen the connections close by the time that it answers this.
  await weir.check({ user: line });
  expect(await faults()).toBe(before);
});

it.each(['end', 'resetAndDestroy'])('frees the slot of a held request whose gateway has left: %s', async (leave) => {
  const freeSlots = async () =>
    (await weir.check({ path: '/held', cost: 0, dryRun: true })).body.limits.find(({ rule }) => rule === 'slots')
      .remaining;
  await Promise.all([weir.check({ path: '/held' }), weir.check({ path: '/held' })]);
  const before = await freeSlots();
  const socket = open(weir.httpPort);
  const received = text(socket).catch(() => '');
  socket.write(head('GET /v1/ext-authz/held', 'X-Envoy-Expected-Rq-Timeout-Ms: 9000'));
  await eventually(async () => expect(await freeSlots()).toBe(before - 1));
  socket[leave]();
  await eventually(async () => expect(await freeSlots()).toBe(before));
  expect(await received).toBe('');
});

it('answers a request that was under way at SIGTERM, and then stops though the client stays connected', async () => {
  const stopping = await startWeir({ policy });
  const socket = open(stopping.httpPort);
  socket.write(`${head('POST /v1/check', 'Content-Length: 2')}{`);
  // Weir has read the first piece by the time that it answers this.
  await stopping.check();
  const stopped = stopping.stop();
  await eventually(() => expect(fetch(`${stopping.http}/healthz`)).rejects.toThrow());
  socket.write('}');
  expect(`${await once(socket, 'data')}`).toMatch(/^HTTP\/1.1 200/);
  expect(await stopped).toBe(0);
});
