import { beforeEach, describe, expect, it } from 'vitest';
import { MemoryStore } from '../../src/store/memory/memory-store.js';
import { RedisStore } from '../../src/store/redis/redis-store.js';
import { countAllowed, oneRule, testEngine } from '../support/engine.js';
import { eventually } from '../support/eventually.js';
import { openLink } from '../support/link.js';
import { startProxy } from '../support/proxy.js';
import { startRedis } from '../support/redis.js';
import { startReplica } from '../support/replica.js';

const redis = await startRedis();
const link = await openLink(redis.url);
beforeEach(() => redis.client.flushall());

describe.each([
  ['memory', (clock) => new MemoryStore(clock)],
  ['Redis', (clock) => new RedisStore(link, clock)],
])('concurrency in %s', (_name, createStore) => {
  const limited = (limit, more?) => {
    const engine = testEngine(oneRule(limit, more), createStore);
    return { ...engine, end: ({ ticket }) => engine.checks.report({ ticket, status: 200 }) };
  };

  it.each([2, 100])('holds %i slots until their reports, each of which frees one, once', async (concurrent) => {
    const { check, passing, end } = limited({ concurrent });
    const first = await check({ cost: 7 });
    expect(await passing(200)).toBe(concurrent - 1);
    await Promise.all([end(first), end(first)]);
    await end(first);
    expect(await passing(5)).toBe(1);
  });

  it("frees a slot at its timeout, and its late report does not free another's", async () => {
    const { clock, check, passing, end } = limited({ concurrent: 2, timeout: '10s' });
    const late = await check();
    clock.now += 4000;
    const second = await check();
    expect(await check()).toMatchObject({ allowed: false, retryAfter: 6, ticket: undefined });
    clock.now += 6000;
    expect(await passing(3)).toBe(1);
    await end(late);
    expect(await passing(3)).toBe(0);
    await end(second);
    expect(await passing(3)).toBe(1);
    clock.now += 4000;
    expect(await passing(3)).toBe(0);
  });

  it('is atomic with the other limits, which neither a report nor a slot gives back', async () => {
    const { check, end, adjust } = limited(['10/min', { concurrent: 1 }]);
    const left = async () => (await check({ cost: 0 })).limits.map(({ remaining }) => remaining);
    const first = await check({ cost: 6 });
    await check();
    expect(await left()).toEqual([4, 0]);
    await end(first);
    await check({ cost: 5 });
    await adjust({ delta: 1 });
    await check({ dryRun: true });
    expect(await left()).toEqual([3, 1]);
  });

  it('in shadow, gives a slot only to a request that would have had one', async () => {
    const { check } = limited({ concurrent: 1 }, { shadow: true });
    expect([await check(), await check()]).toMatchObject([
      { ticket: expect.any(String) },
      { allowed: true, ticket: undefined },
    ]);
  });
});

it('is exact across replicas, frees at once in a flood, and leaves no key behind', async () => {
  const replicas = await Promise.all(
    [1, 2, 3].map(() => startReplica(oneRule({ concurrent: 10, timeout: '1h' }), redis.url)),
  );
  for (let round = 0; round < 3; round++) {
    const replies = await Promise.all(Array.from({ length: 90 }, (_, index) => replicas[index % 3].check()));
    const tickets = replies.flatMap(({ ticket }) => ticket ?? []);
    expect(tickets).toHaveLength(10);
    await Promise.all(tickets.flatMap((ticket) => replicas.map(({ runtime }) => runtime.checks.report({ ticket }))));
  }
  await eventually(async () => expect(await redis.client.keys('*:rule:*')).toEqual([]));
  expect(await replicas[0].metric('weir_decisions_total')).toBe(90);
  await Promise.all(replicas.map(({ runtime }) => runtime.close()));
});

it('goes on without Redis, which then learns of the slots that are still held', async () => {
  const proxy = await startProxy(redis.port);
  const { check, metric, runtime } = await startReplica(oneRule({ concurrent: 3, timeout: '1h' }), proxy.url);
  const before = await check();
  proxy.set('cut');
  await eventually(async () => (await metric('weir_redis_nodes_down')) === 1);
  const during = await check();
  await runtime.checks.report({ ticket: before.ticket });
  expect(await countAllowed(5, () => check())).toBe(2);
  proxy.set(undefined);
  await eventually(async () => (await metric('weir_write_back_pending')) === 0);
  for (const { ticket } of [before, during]) await runtime.checks.report({ ticket });
  expect(await check({ cost: 0 })).toMatchObject({ degraded: false, remaining: 1 });
});
