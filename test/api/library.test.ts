import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import express from 'express';
import { fastify } from 'fastify';
import { pino } from 'pino';
import { describe, expect, it, vi } from 'vitest';
import { rateLimit as expressRateLimit } from '../../src/api/middleware/express.js';
import { rateLimit as fastifyRateLimit } from '../../src/api/middleware/fastify.js';
import { createLimiter } from '../../src/index.js';
import { onCleanUp } from '../support/cleanup.js';
import { oneRule } from '../support/engine.js';
import { eventually } from '../support/eventually.js';
import { sendHttp } from '../support/http-client.js';
import { freePort } from '../support/ports.js';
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

it('takes whole numbers and bigints as ids', async () => {
  const limiter = limiterFor({ policy: oneRule('3/hour', { by: ['user', 'label.team'] }) });
  for (const id of [7, 7n]) await limiter.check({ user: id, labels: { team: id } });
  expect(await limiter.check({ user: '7', labels: { team: '7' } })).toMatchObject({ remaining: 0 });
  await expect(limiter.check({ user: 2 ** 53 })).rejects.toThrow('user: give a string or a bigint');
});

it('refuses a middleware without a limiter at once, and warns of an unknown option', async () => {
  expect(() => expressRateLimit({ windowMs: 1000, limit: 5 })).toThrow('createLimiter');
  await expect(fastify().register(fastifyRateLimit, {}).ready()).rejects.toThrow('createLimiter');
  const logger = { warn: vi.fn(), error: vi.fn() };
  limiterFor({ policy: oneRule('1/s'), redisUrl: 'redis://127.0.0.1', logger });
  expect(logger.warn).toHaveBeenCalledWith(expect.stringContaining('redisUrl'));
});

it('passes on no request whose client left before its address was read', async () => {
  const [passed, ended] = [vi.fn(), vi.fn()];
  const limiter = limiterFor({ policy: oneRule('5/hour') });
  const port = await listen((request, response) => {
    client.destroy();
    request.socket.once('close', () => {
      expressRateLimit({ limiter })(request, response, passed);
      setImmediate(ended);
    });
  });
  const client = connect(port, '127.0.0.1');
  client.write('POST / HTTP/1.1\r\nHost: a\r\nX-Forwarded-For: 203.0.113.1\r\n\r\n');
  await eventually(() => ended.mock.calls.length > 0);
  expect(await limiter.check({ cost: 0 })).toMatchObject({ remaining: 5 });
  expect(passed).not.toHaveBeenCalled();
});

describe("the library's log, when Redis is away", async () => {
  const options = { policy: oneRule('1/hour'), redis: `redis://127.0.0.1:${await freePort()}` };

  it("goes to the application's pino, fields first", async () => {
    const lines = [];
    const logger = pino({ level: 'warn' }, { write: (line) => lines.push(JSON.parse(line)) });
    await limiterFor({ ...options, logger }).check();
    expect(lines[0]).toMatchObject({ msg: expect.stringContaining('Redis'), node: expect.any(String) });
  });

  it('goes to any other logger, message first', async () => {
    const logger = { warn: vi.fn(), error: vi.fn() };
    await limiterFor({ ...options, logger }).check();
    const [first] = [...logger.warn.mock.calls, ...logger.error.mock.calls];
    expect(first).toEqual([expect.stringContaining('Redis'), expect.objectContaining({ node: expect.any(String) })]);
  });

  it.each([() => JSON.parse('{'), async () => JSON.parse('{')])('harms nothing if the logger fails', async (fail) => {
    const limiter = limiterFor({ ...options, logger: { warn: fail, error: fail } });
    expect(await limiter.check({ costs: { unknown: 1 } })).toMatchObject({ allowed: true, degraded: true });
  });

  it('goes to standard error as JSON without one', async () => {
    const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
    await limiterFor(options).check();
    const [[line]] = write.mock.calls;
    write.mockRestore();
    expect(JSON.parse(line)).toMatchObject({ pid: process.pid, msg: expect.stringContaining('Redis') });
  });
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

  /** The statuses of one request for each of these results of `identify`. */
  async function statusesFor(identified, rules = policy) {
    const port = await serve({ limiter: limiterFor({ policy: rules }), identify: () => identified.shift() });
    const statuses = [];
    while (identified.length > 0) statuses.push((await sendHttp(port, { path: '/api/items' })).status);
    return statuses;
  }

  it.each([
    ['numbers and bigints as their digits', [7, 8, 7n, '8'], [200, 200, 429, 429]],
    ["a database's id by its text", [new URL('id:a'), new URL('id:b'), 'id:a'], [200, 200, 429]],
    [
      'all other objects as one user',
      [{ a: 1 }, Object.create(null), { toString: 'x' }, Promise.resolve()],
      [200, 429, 429, 429],
    ],
    [
      'a list, as from a repeated parameter',
      [
        ['a', 'b'],
        ['a', 'b'],
        [['a'], { b: 1 }],
      ],
      [200, 429, 200],
    ],
    ['very long ids', ['a', 'b', 'a'].map((end) => 'x'.repeat(20_000) + end), [200, 200, 429]],
  ])('counts %s', async (_, users, statuses) => {
    expect(await statusesFor(users.map((user) => ({ user })))).toEqual(statuses);
  });

  it('counts unreadable addresses together', async () => {
    const ips = ['unknown', 'not an address', '203.0.113.1'];
    expect(await statusesFor(ips.map((ip) => ({ ip })))).toEqual([200, 429, 200]);
  });

  it('charges 1 for a cost that is none, and rounds a fraction up', async () => {
    const costs = [Number.NaN, -5, 'many', 0.5, 1].map((cost) => ({ cost }));
    expect(await statusesFor(costs, oneRule('4/hour'))).toEqual([200, 200, 200, 200, 429]);
  });

  it('takes no result of identify as nothing known', async () => {
    expect(await statusesFor([undefined, null])).toEqual([200, 429]);
  });
});

describe('one request through the middleware twice', () => {
  const TWICE = {
    async Fastify(...limiters) {
      const app = fastify();
      for (const limiter of limiters) await app.register(fastifyRateLimit, { limiter });
      await app.get('/', async () => 'served').ready();
      return listen(app.routing);
    },
    Express(...limiters) {
      const routers = limiters.map((limiter) => express.Router().use(expressRateLimit({ limiter })));
      return listen(express().use(routers, (_request, response) => response.send('served')));
    },
  };

  it.each(Object.entries(TWICE))('is charged once by each limiter, in %s', async (_, serve) => {
    const limiters = [1, 2].map(() => limiterFor({ policy: oneRule('5/hour') }));
    expect((await sendHttp(await serve(limiters[0], ...limiters))).status).toBe(200);
    for (const limiter of limiters) expect(await limiter.check({ cost: 0 })).toMatchObject({ remaining: 4 });
  });

  it('meets the rules by user at its second pass, if only that knows the user', async () => {
    const rules = [
      { name: 'all', limit: '5/hour' },
      { name: 'user', by: 'user', limit: '1/hour' },
    ];
    const limiter = limiterFor({ policy: { rules } });
    const passes = [undefined, 'a', 'a'].map((user) => expressRateLimit({ limiter, identify: () => ({ user }) }));
    const port = await listen(express().use(passes, (_request, response) => response.send('served')));
    expect([(await sendHttp(port)).status, (await sendHttp(port)).status]).toEqual([200, 429]);
    expect(await limiter.check({ cost: 0 })).toMatchObject({ remaining: 3 });
  });
});

it.each(['alice', 42])('says what identify must return in place of %j', async (id) => {
  const middleware = expressRateLimit({ limiter: limiterFor({ policy: oneRule('1/s') }), identify: () => id });
  const port = await listen((request, response) => middleware(request, response, (error) => response.end(`${error}`)));
  expect((await sendHttp(port)).body).toContain('such as { user');
});

describe('a held request that something else answers', () => {
  const answerSoon = (response) => setImmediate(() => response.writeHead(504).end());
  const IMPATIENT = {
    async Fastify(limiter, reached) {
      const app = fastify().addHook('onRequest', async (_request, reply) => void answerSoon(reply.raw));
      await app.register(fastifyRateLimit, { limiter });
      await app.setErrorHandler(reached).get('/', reached).ready();
      return listen(app.routing);
    },
    Express(limiter, reached) {
      const timeout = (_request, response, next) => answerSoon(response) && next();
      const onError = (error, _request, _response, _next) => reached(error);
      return listen(express().use(timeout, expressRateLimit({ limiter }), reached, onError));
    },
  };

  it.each(Object.entries(IMPATIENT))('reaches neither a handler nor an error handler, in %s', async (_, serve) => {
    const limits = [
      { algorithm: 'token-bucket', rate: '5/s', burst: 1, queue: 5 },
      { concurrent: 2, timeout: '1h' },
    ];
    const limiter = limiterFor({ policy: oneRule(limits) });
    const reached = vi.fn();
    const port = await serve(limiter, reached);
    await limiter.adjust({ delta: 2 });
    expect((await sendHttp(port)).status).toBe(504);
    // Its slot comes free when the hold has ended.
    await eventually(async () => (await limiter.check({ cost: 0, dryRun: true })).limits[1].remaining === 2);
    expect(reached).not.toHaveBeenCalled();
  });
});
