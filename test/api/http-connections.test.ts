import { once } from 'node:events';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { expect, it } from 'vitest';
import { adminOf } from '../support/admin.js';
import { eventually } from '../support/eventually.js';
import { metricValue } from '../support/metrics.js';
import { startProxy } from '../support/proxy.js';
import { startRedis } from '../support/redis.js';
import { startWeir } from '../support/weir.js';

const policy = `
rules:
  - { name: per-user, by: user, limit: 9/hour }
  - { name: slots, match: { path: /held }, limit: { concurrent: 9, timeout: 1h } }
  - { name: own-slots, match: { path: /own }, by: user, limit: { concurrent: 9, timeout: 1h } }
  - { name: queued, match: { path: /held }, limit: { algorithm: token-bucket, rate: 1/s, queue: 9 } }`;
const proxy = await startProxy((await startRedis()).port);
const weir = await startWeir({ policy, redis: proxy.url });
const faults = async () => metricValue(await weir.metrics(), 'weir_faults_total');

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

/** Gives the connection once Weir has read what was sent of the request. */
async function begin(port, line, body, length = body.length) {
  const headers = [`Authorization: Bearer ${weir.adminToken}`, `Content-Length: ${length}`, 'Expect: 100-continue'];
  const socket = open(port);
  socket.write(head(line, ...headers) + body);
  expect(`${await once(socket, 'data')}`).toMatch(/^HTTP\/1.1 100/);
  return socket;
}

async function hangUp(socket, how) {
  await once(socket[how](), 'close');
  // Weir has seen that by the time that it answers this.
  await fetch(`${weir.http}/healthz`);
}

async function resetBeforeReply(port, line, body) {
  proxy.set('hold-replies');
  await hangUp(await begin(port, line, JSON.stringify(body)), 'resetAndDestroy');
  proxy.set(undefined);
}

it.each([
  ['POST /v1/check', 'httpPort'],
  ['POST /v1/check/batch', 'httpPort'],
  ['POST /json', 'httpPort'],
  ['PUT /admin/v1/rules/cut', 'adminPort'],
  ['POST /admin/v1/backup', 'adminPort'],
])('takes a client that hangs up in the body of %s for no fault of its own', async (line, port) => {
  const before = await faults();
  for (const how of ['end', 'resetAndDestroy']) await hangUp(await begin(weir[port], line, '{', 99), how);
  expect(await faults()).toBe(before);
});

it('takes a client that leaves before the reply to its admin change for no fault of its own', async () => {
  const before = await faults();
  await resetBeforeReply(weir.adminPort, 'PUT /admin/v1/subjects/user/left/block', {});
  await eventually(async () => expect((await weir.check({ user: 'left' })).body.allowed).toBe(false));
  expect((await adminOf(weir)('DELETE', 'subjects/user/left/block')).status).toBe(200);
  expect(await faults()).toBe(before);
});

it.each([
  ['/v1/check', 1, (check) => check],
  ['/v1/check/batch', 2, (check) => ({ checks: [check, check] })],
])('frees the slots of a call to %s whose connection was reset, and keeps its charge', async (route, count, bodyOf) => {
  const check = { user: route, path: '/own' };
  await resetBeforeReply(weir.httpPort, `POST ${route}`, bodyOf(check));
  await eventually(async () => {
    const { limits } = (await weir.check({ ...check, cost: 0, dryRun: true })).body;
    const remaining = Object.fromEntries(limits.map((limit) => [limit.rule, limit.remaining]));
    expect(remaining).toEqual({ 'per-user': 9 - count, 'own-slots': 9 });
  });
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
