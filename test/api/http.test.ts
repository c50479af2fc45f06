import { once } from 'node:events';
import { request } from 'node:http';
import { json } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { replySchema } from '../../src/api/http/openapi.js';
import { sendHttp } from '../support/http-client.js';
import { metricValue } from '../support/metrics.js';
import { startRedis } from '../support/redis.js';
import { startWeir } from '../support/weir.js';

const AWKWARD = 'a"b\\c\r\nx-evil: 1 {é} 🙂 <b>\u0000';
const weir = await startWeir({
  redis: (await startRedis()).url,
  policy: {
    rules: [
      { name: 'per-user', by: 'user', limit: '2/hour', message: AWKWARD },
      { name: 'per-key', by: 'apiKey', limit: '2/hour' },
      {
        name: 'login',
        match: { method: ['POST', 'PROPFIND'], host: 'shop.test', path: '/login' },
        by: 'ip',
        limit: '1/hour',
      },
      { name: 'uploads', match: { path: '/upload' }, by: 'header.content-type', limit: '1/hour' },
      {
        name: 'queued',
        match: { path: '/queued' },
        by: 'ip',
        limit: { algorithm: 'token-bucket', rate: '1/hour', queue: 1 },
      },
    ],
  },
});

describe('POST /v1/check', () => {
  it('answers 200 and then 429, with headers, whatever text is in the id or the message', async () => {
    const body = { user: AWKWARD, labels: { [AWKWARD]: AWKWARD } };
    const first = await weir.check(body);
    expect(first.status).toBe(200);
    expect(replySchema.parse(first.body)).toMatchObject({ allowed: true, rule: 'per-user', limit: 2, remaining: 1 });
    expect(Object.fromEntries(first.headers)).toMatchObject({
      'x-ratelimit-limit': '2',
      'x-ratelimit-remaining': '1',
      'x-ratelimit-reset': `${first.body.reset}`,
      'x-ratelimit-bucket': 'per-user',
    });
    await weir.check(body);
    const denied = await weir.check(body);
    expect(denied.status).toBe(429);
    expect(replySchema.parse(denied.body)).toMatchObject({
      allowed: false,
      error: 'rate_limit_exceeded',
      message: AWKWARD,
    });
    expect(denied.headers.get('retry-after')).toBe(`${denied.body.retryAfter}`);
  });

  it.each(['', '\ufeff{}', '{"user":null}'])('reads the unlabelled body %j', async (body) => {
    expect((await sendHttp(weir.httpPort, { method: 'POST', path: '/v1/check', body })).status).toBe(200);
  });

  it.each([
    ['/v1/check', '{}'],
    ['/v1/check', `{${' '.repeat(5000)}}`],
    ['/v1/check/batch', '{"checks":[{}]}'],
  ])('reads a body as JSON even if its content type is malformed: %#', async (path, body) => {
    const headers = { 'content-type': 'json' };
    expect((await sendHttp(weir.httpPort, { method: 'POST', path, headers, body })).status).toBe(200);
  });

  it.each([
    ['/v1/check', '{"user":"careful", "apiKey": secret}', 400, 'body: not valid'],
    ['/v1/check', '[]', 400, 'body: must be an object'],
    ['/v1/check', { user: 7 }, 400, 'user: must be a string'],
    ['/v1/check', { user: 'careful', userId: 'x' }, 400, 'userId: unknown field'],
    ['/v1/check', { user: 'careful', cost: -1 }, 400, 'cost: must be a whole number'],
    ['/v1/check', { user: 'careful', cost: 1.5 }, 400, 'cost: must be a whole number'],
    ['/v1/check', { user: 'careful', cost: '1' }, 400, 'cost: must be a whole number'],
    ['/v1/check', { user: 'careful', ip: '1.2.3' }, 400, 'ip: not an IP address'],
    ['/v1/check', { user: 'careful', labels: { a: 1 } }, 400, 'labels.a: must be a string'],
    ['/v1/check', { user: 'careful', path: 'x'.repeat(8193) }, 400, 'path: is over 8192'],
    ['/v1/check/batch', { checks: [{ user: 'careful' }, { ip: 'x' }] }, 400, 'checks[1].ip'],
    ['/v1/check/batch', { checks: Array(1001).fill({ user: 'careful' }) }, 400, 'checks: has over 1000'],
    ['/v1/adjust', { user: 'careful' }, 400, 'delta: must be a whole number'],
    ['/v1/checks', {}, 404, 'No such route'],
  ])('refuses bad input %# and charges nothing', async (path, body, status, message) => {
    const reply = await weir.post(path, body);
    expect(reply).toMatchObject({ status, body: { message: expect.stringContaining(message) } });
    expect(reply.body.message).not.toContain('secret');
    expect((await weir.check({ user: 'careful', cost: 0 })).body.remaining).toBe(2);
  });

  it.each([
    ['in pieces', 0, 'content-length'],
    ['at length', 5000, 'content-length'],
    ['in chunks', 0, 'transfer-encoding'],
  ])('reads a body that comes %s', async (user, spaces, framing) => {
    const body = Buffer.from(`{"user":"${user} é"${' '.repeat(spaces)}}`);
    const headers = { [framing]: framing === 'content-length' ? body.length : 'chunked' };
    const sent = request(`${weir.http}/v1/check`, { method: 'POST', headers });
    const cut = body.indexOf('é') + 1;
    sent.write(body.subarray(0, cut));
    // Weir has read the first piece by the time that it answers this.
    await weir.check({});
    const [reply] = await once(sent.end(body.subarray(cut)), 'response');
    expect(await json(reply)).toMatchObject({ allowed: true, remaining: 1 });
    expect((await weir.check({ user: `${user} é` })).body.remaining).toBe(0);
  });

  it('refuses an oversized body before it is sent', async () => {
    const reply = await sendHttp(weir.httpPort, {
      method: 'POST',
      path: '/v1/check',
      headers: { 'content-length': 2 ** 21 },
      body: '{',
    });
    expect([reply.status, JSON.parse(reply.body).message]).toEqual([413, 'body: is over 1048576 bytes']);
  });
});

it('decides a batch in order, across several scripts', async () => {
  const checks = Array.from({ length: 1000 }, (_, index) => ({ user: `batch-${index % 400}` }));
  const { status, body } = await weir.post('/v1/check/batch', { checks });
  expect(status).toBe(200);
  expect(body.results.map(({ allowed }) => allowed)).toEqual(checks.map((_, index) => index < 800));
});

it('charges after the fact, and refunds', async () => {
  expect(await weir.post('/v1/adjust', { user: 'late', delta: 5 })).toMatchObject({
    status: 200,
    body: { remaining: 0 },
  });
  expect((await weir.post('/v1/adjust', { user: 'late', delta: -4 })).body.remaining).toBe(1);
});

describe('gateway routes', () => {
  const forwarded = {
    'x-forwarded-method': 'POST',
    'x-forwarded-host': 'shop.test',
    'x-forwarded-uri': '/login?next=/',
  };

  it.each(
    [
      [
        429,
        {
          method: 'POST',
          path: '/v1/ext-authz/%zz/../login',
          headers: { host: 'shop.test', 'content-type': 'nonsense' },
        },
      ],
      [429, { method: 'PROPFIND', path: '/v1/ext-authz//login', headers: { host: 'shop.test' } }],
      [429, { path: '/v1/forward-auth?x', headers: { ...forwarded, 'x-original-uri': '/forged' } }],
      [
        403,
        {
          path: '/v1/auth-request',
          headers: { host: 'shop.test', 'x-original-method': 'POST', 'x-original-uri': '/login' },
        },
      ],
    ].map((row, index) => [...row, `203.0.113.${index}`]),
  )('deny with %i for %j', async (status, request, client) => {
    const send = () =>
      sendHttp(weir.httpPort, { ...request, headers: { ...request.headers, 'x-forwarded-for': client } });
    expect(await send()).toMatchObject({ status: 200, body: '', headers: { 'x-ratelimit-remaining': '0' } });
    const denied = await send();
    expect(denied).toMatchObject({ status, headers: { 'retry-after': expect.stringMatching(/^\d+$/) } });
    expect(JSON.parse(denied.body).rule).toBe('login');
  });

  it("let a rule read the client's content type", async () => {
    const send = async (type) =>
      (await sendHttp(weir.httpPort, { path: '/v1/ext-authz/upload', headers: { 'content-type': type } })).status;
    expect([await send('image/png'), await send('image/gif'), await send('image/png')]).toEqual([200, 200, 429]);
  });

  it('deny, without charging, a wait that the deadline cannot cover', async () => {
    const send = () =>
      sendHttp(weir.httpPort, { path: '/v1/ext-authz/queued', headers: { 'x-envoy-expected-rq-timeout-ms': '200' } });
    expect([(await send()).status, (await send()).status]).toEqual([200, 429]);
    expect((await weir.check({ path: '/queued', ip: '127.0.0.1' })).body.delayMs).toBeGreaterThan(3_000_000);
  });
});

it('serves every route of its OpenAPI document', async () => {
  const { paths } = await (await fetch(`${weir.http}/openapi.json`)).json();
  expect(Object.keys(paths)).toEqual(expect.arrayContaining(['/v1/check', '/healthz', '/readyz']));
  for (const [path, item] of Object.entries(paths)) {
    const { status } = await fetch(weir.http + path, { method: item.post ? 'POST' : 'GET' });
    expect(Object.keys((item.post ?? item.get).responses)).toContain(`${status}`);
  }
});

it('counts decisions by rule, and neither shows a caller nor logs a check', async () => {
  const logged = weir.output();
  for (let sent = 0; sent < 3; sent++) await weir.check({ apiKey: 'secret-key' });
  const text = await weir.metrics();
  expect(metricValue(text, 'weir_decisions_total', { rule: 'per-key', outcome: 'allowed' })).toBe(2);
  expect(metricValue(text, 'weir_decisions_total', { rule: 'per-key', outcome: 'denied' })).toBe(1);
  for (const name of ['check', 'redis'])
    expect(metricValue(text, `weir_${name}_duration_seconds_count`)).toBeGreaterThan(2);
  expect(text).not.toMatch(/secret-key|careful|203\.0/);
  expect(weir.output()).toBe(logged);
});
