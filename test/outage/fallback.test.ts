import { beforeEach, describe, expect, it } from 'vitest';
import { KnownDenials } from '../../src/engine/known-denials.js';
import { MemoryStore } from '../../src/store/memory/memory-store.js';
import { oneRule, testEngine } from '../support/engine.js';
import { startRedis } from '../support/redis.js';
import { startOneProcess } from './one-process.js';

const redis = await startRedis();
beforeEach(() => redis.client.flushall());

const oneProcess = (limit, more?, processes?) => startOneProcess(redis.port, limit, more, processes);

it('goes on from a reply that was read just before Redis went out of use', async () => {
  const { check, link } = await oneProcess('3/hour', {}, 1);
  await check();
  const [node] = link.servers.masters;
  const next = new Promise((resolve) =>
    node.client.stream.once('data', () => {
      node.open('a write has failed');
      queueMicrotask(() => resolve(check()));
    }),
  );
  expect(await check({ cost: 2 })).toMatchObject({ allowed: true, degraded: false });
  expect(await next).toMatchObject({ allowed: false, degraded: true });
});

describe.each(['sliding-window', 'token-bucket', 'fixed-window'])('a %s without Redis', (algorithm) => {
  it('takes a third of what was left, then of the refill, and writes back only what is still in the window', async () => {
    const { clock, passing, check, cut, mend } = await oneProcess({ algorithm, rate: '90/min' });
    await passing(30);
    await cut();
    expect(await passing(90)).toBe(20);
    expect(await check()).toMatchObject({ degraded: true, limit: 90, remaining: 0 });
    expect(await check({ cost: 31 })).toMatchObject({ error: 'rate_limit_exceeded', retryAfter: 1 });
    clock.now += 60_000;
    expect(await passing(90)).toBe(30);
    await mend();
    expect(await check({ cost: 0 })).toMatchObject({ degraded: false, remaining: 60 });
  });

  it('gives no fresh allowance for a second outage', async () => {
    const { passing, cut, mend } = await oneProcess({ algorithm, rate: '9/min' });
    for (const share of [3, 2, 2, 1, 1, 0]) {
      await cut();
      expect(await passing(9)).toBe(share);
      await mend();
    }
  });
});

it('writes hits back at the time that they were made', async () => {
  const { clock, passing, check, cut, mend } = await oneProcess('9/min');
  await cut();
  await passing(2);
  clock.now += 45_000;
  await mend();
  expect((await check({ cost: 0 })).limits).toMatchObject([{ remaining: 7, resetMs: 15_000 }]);
});

it('denies nothing to a client that stays inside its limit through an outage of one window', async () => {
  const { clock, check, cut, mend } = await oneProcess('50/5s', {}, 1);
  const passingInWindow = async () => {
    let passed = 0;
    for (let sent = 0; sent < 40; sent++, clock.now += 125) passed += Number((await check()).allowed);
    return passed;
  };
  await cut();
  expect(await passingInWindow()).toBe(40);
  await mend();
  expect(await passingInWindow()).toBe(40);
});

it('keeps a penalty through an outage', async () => {
  const { clock, passing, check, cut } = await oneProcess('3/s', { penalty: '1min' });
  await passing(4);
  await cut();
  clock.now += 10_000;
  expect(await check()).toMatchObject({ allowed: false, degraded: true, retryAfter: 50 });
});

it('bounds the counters that it keeps', async () => {
  const { check, cut, store } = await oneProcess('3/min', { by: 'user' });
  await cut();
  for (let user = 0; user < 3000; user++) await check({ user: `${user}` });
  expect(store.pending).toBe(500);
});

it('remembers a denial for a second at most, and never against a cheaper check', async () => {
  let asked = 0;
  const { clock, check } = testEngine(oneRule('10/min'), (now) => {
    const store = new MemoryStore(now);
    return new KnownDenials({ decide: (one) => ++asked && store.decide(one) }, now);
  });
  await check({ cost: 8 });
  for (let sent = 0; sent < 10; sent++) await check({ cost: 5 });
  clock.now += 999;
  expect((await check({ cost: 5 })).limits).toMatchObject([{ allowed: false, remaining: 2, resetMs: 59_001 }]);
  expect(asked).toBe(4);
  clock.now += 1;
  for (let sent = 0; sent < 10; sent++) await check({ cost: 5 });
  expect(asked).toBe(7);
  expect((await check({ cost: 2 })).allowed).toBe(true);
});
