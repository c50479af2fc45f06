import { beforeEach, describe, expect, it } from 'vitest';
import { MemoryStore } from '../../src/store/memory/memory-store.js';
import { RedisStore } from '../../src/store/redis/redis-store.js';
import { NOON, oneRule, testEngine } from '../support/engine.js';
import { openLink } from '../support/link.js';
import { startRedis } from '../support/redis.js';

const redis = await startRedis();
const link = await openLink(redis.url);
beforeEach(() => redis.client.flushall());

const ALGORITHMS = ['sliding-window', 'token-bucket', 'fixed-window'];
const DAY = 86_400_000;

describe.each([
  ['memory', (clock) => new MemoryStore(clock)],
  ['Redis', (clock) => new RedisStore(link, clock)],
])('the %s store', (_name, createStore) => {
  const limited = (limit, more?) => testEngine(oneRule(limit, more), createStore);

  it('passes ten of twenty hits around the end of a minute', async () => {
    const { clock, passing } = limited('10/min');
    clock.now = NOON + 59_990;
    expect(await passing(10)).toBe(10);
    clock.now = NOON + 60_010;
    expect(await passing(10)).toBe(0);
    clock.now = NOON + 119_989;
    expect(await passing(10)).toBe(0);
    clock.now += 1;
    expect(await passing(11)).toBe(10);
  });

  it('charges every limit or none', async () => {
    const { passing, check } = limited(['10/s', '100/min']);
    expect(await passing(50)).toBe(10);
    expect((await check()).limits).toMatchObject([
      { remaining: 0, allowed: false },
      { remaining: 90, allowed: true },
    ]);
  });

  it('empties a bucket of 40, then passes two a second', async () => {
    const { clock, passing } = limited({ algorithm: 'token-bucket', rate: '2/s', burst: 40 });
    expect(await passing(60)).toBe(40);
    for (let second = 0; second < 5; second++) {
      clock.now += 1000;
      expect(await passing(10)).toBe(2);
    }
  });

  it("shows the window's figures for a window with a burst", async () => {
    const { check, passing } = limited({ rate: '100/min', burst: 20 });
    expect(await check({ dryRun: true })).toMatchObject({ limit: 100, remaining: 99 });
    expect(await passing(50)).toBe(20);
    expect(await check()).toMatchObject({ allowed: false, limit: 100, remaining: 80, retryAfter: 1 });
  });

  it('refills at intervals', async () => {
    const { clock, passing, check } = limited({
      algorithm: 'token-bucket',
      rate: '5/min',
      burst: 8,
      refill: 'interval',
    });
    expect(await passing(9)).toBe(8);
    clock.now += 59_000;
    expect(await check()).toMatchObject({ allowed: false, retryAfter: 1 });
    clock.now += 1000;
    expect(await passing(9)).toBe(5);
  });

  it('lends future tokens with a delay, but not beyond what the caller can wait', async () => {
    const { check, engine } = limited({ algorithm: 'token-bucket', rate: '1/s', burst: 1, queue: 2 });
    expect(await check()).toMatchObject({ allowed: true, delayMs: 0 });
    expect(await engine.check({}, { maxDelayMs: 400 })).toMatchObject({ allowed: false, top: { retryMs: 600 } });
    expect(await check()).toMatchObject({ allowed: true, delayMs: 1000 });
    expect(await check()).toMatchObject({ allowed: true, delayMs: 2000 });
    expect(await check()).toMatchObject({ allowed: false, delayMs: 0, retryAfter: 1 });
  });

  it.each([
    ['day', '2031-01-15T23:59:59Z', '2031-01-16'],
    ['week', '2031-01-15T00:00:00Z', '2031-01-20'],
    ['7d', '2031-01-15T00:00:00Z', '2031-01-16'],
    ['month', '2032-02-01T00:00:00Z', '2032-03-01'],
    ['month', '2100-02-28T23:59:59Z', '2100-03-01'],
    ['month', '2031-12-31T23:59:59Z', '2032-01-01'],
    ['3 months', '2031-05-15T00:00:00Z', '2031-07-01'],
    ['year', '2032-01-01T00:00:00Z', '2033-01-01'],
  ])('ends the fixed %s of %s on %s', async (period, start, end) => {
    const { clock, check, passing } = limited({ algorithm: 'fixed-window', rate: `1/${period}` });
    clock.now = Date.parse(start);
    expect((await check()).reset).toBe(Date.parse(end) / 1000);
    clock.now = Date.parse(end) - 1;
    expect(await passing(1)).toBe(0);
    clock.now += 1;
    expect(await passing(2)).toBe(1);
  });

  it('blocks for a penalty that retries do not extend', async () => {
    const { clock, check, passing } = limited('2/s', { penalty: '30s' });
    expect(await passing(2)).toBe(2);
    expect(await check({ dryRun: true })).toMatchObject({ allowed: false, retryAfter: 30 });
    clock.now += 1000;
    expect(await passing(3)).toBe(2);
    clock.now += 29_000;
    expect(await check()).toMatchObject({ allowed: false, remaining: 0, retryAfter: 1 });
    clock.now += 1000;
    expect(await passing(2)).toBe(2);
  });

  it('lets a shadow rule count without denying, delaying or holding back a charge', async () => {
    const trial = { algorithm: 'token-bucket', rate: '1/min', queue: 1 };
    const rules = [
      { name: 'trial', limit: trial, shadow: true },
      { name: 'real', limit: '5/min' },
    ];
    const { check, passing } = testEngine({ rules }, createStore);
    expect(await passing(1)).toBe(1);
    expect(await check()).toMatchObject({ delayMs: 0 });
    const reply = await check();
    expect(reply).toMatchObject({
      allowed: true,
      rule: 'real',
      remaining: 2,
      headers: { 'x-ratelimit-bucket': 'real' },
    });
    expect(reply.limits[0]).toMatchObject({ rule: 'trial', allowed: false, shadow: true });
  });

  describe.each(ALGORITHMS)('with a %s', (algorithm) => {
    const at = (rate) => limited({ algorithm, rate });

    it('denies all at a limit of 0', async () => {
      const { check } = at('0/min');
      for (const cost of [0, 1]) expect(await check({ cost })).toMatchObject({ allowed: false, retryAfter: undefined });
    });

    it('counts to 10^12 exactly', async () => {
      const { check } = at('1000000000000/30d');
      expect((await check()).remaining).toBe(999_999_999_999);
      expect(await check({ cost: 999_999_999_999 })).toMatchObject({ allowed: true, remaining: 0 });
      expect((await check()).allowed).toBe(false);
    });

    it.each([
      ['1/30d', 1, 30 * DAY],
      ['100000/s', 100_000, 1000],
      ['5/100ms', 5, 100],
    ])('holds %s', async (rate, count, periodMs) => {
      const { clock, check } = at(rate);
      clock.now = NOON - (NOON % periodMs);
      expect((await check({ cost: count })).allowed).toBe(true);
      clock.now += periodMs - 1;
      expect((await check({ cost: count })).limits).toMatchObject([{ allowed: false, resetMs: 1 }]);
      clock.now += 1;
      expect((await check({ cost: count })).allowed).toBe(true);
    });

    it('tells a cost that can never fit, and charges nothing for it', async () => {
      const { check } = at('10/min');
      const reply = await check({ cost: 11 });
      expect(reply).toMatchObject({ status: 429, error: 'cost_exceeds_limit', remaining: 10 });
      expect(reply.headers).not.toHaveProperty('retry-after');
    });

    it('passes a cost of 0 while anything is left', async () => {
      const { check } = at('2/min');
      await check();
      expect(await check({ cost: 0 })).toMatchObject({ allowed: true, remaining: 1 });
      await check();
      expect((await check({ cost: 0 })).allowed).toBe(false);
    });

    it('overdraws, and refunds no further than full', async () => {
      const { adjust, passing } = at('10/min');
      expect(await adjust({ delta: 25 })).toMatchObject({ allowed: true, remaining: 0 });
      expect((await adjust({ delta: -16 })).remaining).toBe(1);
      await adjust({ delta: -1000 });
      expect(await passing(20)).toBe(10);
    });

    it('keeps the usage when the limit changes', async () => {
      const { passing, check, reload } = at('10/min');
      await passing(10);
      reload(oneRule({ algorithm, rate: '15/min' }));
      expect(await passing(10)).toBe(5);
      reload(oneRule({ algorithm, rate: '3/min' }));
      expect(await check()).toMatchObject({ allowed: false, remaining: 0 });
    });

    it('gives nothing back when the clock steps back', async () => {
      const { clock, passing } = at('3/min');
      await passing(2);
      clock.now -= 3_600_000;
      expect(await passing(5)).toBe(1);
      clock.now = NOON;
      expect(await passing(5)).toBe(0);
    });
  });
});

describe('the memory store at its cap', () => {
  it('evicts the least recently used counters, one at a time', async () => {
    const store = new MemoryStore(() => NOON, 100);
    const { check } = testEngine(oneRule('1/hour', { by: 'user' }), () => store);
    await check({ user: 'flooder' });
    for (let user = 0; user < 1000; user++) {
      await check({ user: `${user}` });
      expect((await check({ user: 'flooder' })).allowed).toBe(false);
    }
    expect(store.size).toBe(100);
    expect((await check({ user: '950' })).allowed).toBe(false);
  });
});
