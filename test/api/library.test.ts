import { once } from 'node:events';
import { createServer } from 'node:http';
import express from 'express';
import { fastify } from 'fastify';
import { describe, expect, it } from 'vitest';
import { rateLimit as expressRateLimit } from '../../src/api/middleware/express.js';
import { rateLimit as fastifyRateLimit } from '../../src/api/middleware/fastify.js';
import { createLimiter } from '../../src/index.js';
import { onCleanUp } from '../support/cleanup.js';
import { oneRule } from '../support/engine.js';
import { eventually } from '../support/eventually.js';
import { sendHttp } from '../support/http-client.js';
import { startRedis } from '../support/redis.js';

function limiterFor(options) {
  const limiter = createLimiter(options);
  onCleanUp(limiter.close);
  return limiter;
}

it('shares counters through Redis from its first check', async () => {
  const options = { policy: oneRule('2/hour'), redis: (await startRedis()).url, redisTimeoutMs: 10_000 };
  const [one, other] = [limiterFor(options), limiterFor(options)];
  expect(await one.check()).toMatchObject({ allowed: true, remaining: 1, degraded: false });
  await other.adjust({ delta: 1 });
  expect(await one.check()).toMatchObject({ allowed: false, status: 429, headers: { 'x-ratelimit-remaining': '0' } });
});

it('throws for a bad policy, and rejects bad input', async () => {
  expect(() => createLimiter({ policy: oneRule('1/mn') })).toThrow('rules[0].limit');
  await expect(limiterFor({ policy: 'examples/quickstart.yaml' }).check({ cost: -1 })).rejects.toThrow('cost');
});

async function listen(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onCleanUp(() => server.close());
  return server.address().port;
}

const SERVERS = {
  async Fastify(options) {
    const app = await fastify().register(fastifyRateLimit, options);
    await app.get('/api/items', async () => 'served').ready();
    return listen(app.routing);
  },
  Express: (options) =>
    listen(express().use('/api', expressRateLimit(options), (_request, response) => response.send('served'))),
  'node:http': (options) =>
    listen((request, response) => expressRateLimit(options)(request, response, () => response.end('served'))),
};

describe.each(Object.entries(SERVERS))('the middleware for %s', (_name, serve) => {
  const policy = oneRule('1/hour', { match: { path: '/api/*' }, by: { firstOf: ['user', 'ip'] } });

  it('passes a request with headers, then answers 429 itself', async () => {
    const port = await serve({ limiter: limiterFor({ policy }) });
    const send = (from) => sendHttp(port, { path: '/api/items', headers: { 'x-forwarded-for': from } });
    expect(await send('203.0.113.1')).toMatchObject({
      status: 200,
      body: 'served',
      headers: { 'x-ratelimit-limit': '1' },
    });
    const denied = await send('203.0.113.1');
    expect([denied.status, JSON.parse(denied.body).error]).toEqual([429, 'rate_limit_exceeded']);
    expect((await send('203.0.113.2')).status).toBe(200);
  });

  it('reports the end of a request, which frees its slot', async () => {
    const limiter = limiterFor({ policy: oneRule({ concurrent: 1, timeout: '1h' }) });
    const port = await serve({ limiter });
    expect((await sendHttp(port, { path: '/api/items' })).headers['x-ratelimit-remaining']).toBe('0');
    const { ticket } = await eventually(async () => (await limiter.check({ cost: 0 })).allowed && limiter.check());
    expect((await sendHttp(port, { path: '/api/items' })).status).toBe(429);
    await limiter.report({ ticket });
    expect((await sendHttp(port, { path: '/api/items' })).status).toBe(200);
  });

  it("takes the application's word over a header, even that there is no user", async () => {
    const port = await serve({ limiter: limiterFor({ policy }), identify: async () => ({ user: undefined }) });
    const send = async (user) => (await sendHttp(port, { path: '/api/items', headers: { 'x-user-id': user } })).status;
    expect([await send('a'), await send('b')]).toEqual([200, 429]);
  });
});
