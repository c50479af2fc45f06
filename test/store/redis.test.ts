import { beforeEach, expect, it } from 'vitest';
import { RedisStore } from '../../src/store/redis/redis-store.js';
import { oneRule, testEngine } from '../support/engine.js';
import { eventually } from '../support/eventually.js';
import { openLink } from '../support/link.js';
import { startRedis } from '../support/redis.js';

const redis = await startRedis();
const link = await openLink(redis.url);
const onRedis = (policy) => testEngine(policy, () => new RedisStore(link));
beforeEach(() => redis.client.flushall());

const everyKind = (period) => ({
  rules: [
    { name: 'window', by: 'user', limit: { rate: `2/${period}`, burst: 2 }, penalty: period },
    { name: 'bucket', by: 'apiKey', limit: { algorithm: 'token-bucket', rate: `2/${period}` } },
    { name: 'fixed', by: 'header.authorization', limit: { algorithm: 'fixed-window', rate: `2/${period}` } },
  ],
});
const caller = { user: 'alice', apiKey: 'secret-key', headers: { Authorization: 'Bearer secret-token' } };

it('gives every key a TTL, and stores no credential', async () => {
  await onRedis(everyKind('1year')).passing(3, caller);
  const keys = (await redis.client.keys('*')).sort();
  expect(keys).toEqual([
    expect.stringMatching(/^weir:1:\{header.authorization=#\w{24}\}:fixed:f12mo$/),
    expect.stringMatching(/^weir:1:\{k=\w{24}\}:bucket:t31536000$/),
    'weir:1:{u=alice}:window:b31536000',
    'weir:1:{u=alice}:window:p',
    'weir:1:{u=alice}:window:s31536000',
  ]);
  for (const key of keys) expect(await redis.client.pttl(key)).toBeGreaterThan(0);
});

it.each([1, 2])("keeps a fixed window's expiry at its end, with %i checks in a script", async (count) => {
  const { passing, clock } = testEngine(
    oneRule({ algorithm: 'fixed-window', rate: '9/12h' }),
    (now) => new RedisStore(link, now),
  );
  // Under a given time, a key gets an hour more.
  const hoursLeft = async () => Math.round((await redis.client.pttl('weir:1:{@rule}:rule:f43200')) / 3_600_000) - 1;
  await passing(count);
  await passing(count);
  expect(await hoursLeft()).toBe(12);
  clock.now += 14 * 3_600_000;
  await passing(count);
  expect(await hoursLeft()).toBe(10);
});

it('moves the expiry of a day that is in use when its time zone is removed', async () => {
  const daily = (more) => oneRule({ algorithm: 'fixed-window', rate: '9/day', ...more });
  const { check, reload } = testEngine(daily({ timezone: 'Asia/Tokyo' }), (now) => new RedisStore(link, now));
  await check();
  reload(daily({}));
  await check();
  expect(await redis.client.pttl('weir:1:{@rule}:rule:f86400')).toBeGreaterThan(12 * 3_600_000);
});

it('leaves Redis empty once the windows have passed', async () => {
  expect(await onRedis(everyKind('100ms')).passing(3, caller)).toBe(2);
  await eventually(async () => expect(await redis.client.keys('*')).toEqual([]));
});

it('shares one round trip, one read and one write a key among checks that arrive together', async () => {
  const { passing, check } = onRedis(oneRule(['100/hour', '1000/day']));
  await check();
  await redis.client.config('RESETSTAT');
  expect(await passing(20)).toBe(20);
  const stats = await redis.client.info('commandstats');
  for (const calls of ['evalsha:calls=1,', 'mget:calls=1,', 'psetex:calls=2,'])
    expect(stats).toContain(`cmdstat_${calls}`);
});

it("sends a turn's checks before it gives out that turn's verdicts", async () => {
  const { check } = onRedis(oneRule('100/hour'));
  await check();
  const { client } = link.servers.masters[0];
  let second: Promise<unknown>;
  client.stream.once('data', () => {
    second = check();
  });
  await check();
  expect(client.commandQueue.length).toBe(1);
  expect(await second).toMatchObject({ remaining: 97 });
});

it('stays exact through SCRIPT FLUSH', async () => {
  const { passing } = onRedis(oneRule('500/hour'));
  let passed = 0;
  for (let round = 0; round < 10; round++) {
    const [before, , after] = await Promise.all([passing(250), redis.client.script('FLUSH'), passing(7)]);
    passed += before + after;
  }
  expect(passed).toBe(500);
});

it('decides a check with more counters than Lua can unpack', async () => {
  const { passing } = onRedis({
    rules: Array.from({ length: 8100 }, (_, index) => ({ name: `r${index}`, limit: `${8100 - index}/hour` })),
  });
  expect(await passing(2)).toBe(1);
});

it('counts under a key prefix that is not ASCII, and keeps subjects apart that end alike', async () => {
  const accented = await openLink(redis.url, 'équipe-🦊:');
  const { passing } = testEngine(oneRule('2/hour', { by: 'user' }), () => new RedisStore(accented));
  expect(await Promise.all(['a-same', 'b-same', 'a-same'].map((user) => passing(2, { user })))).toEqual([2, 2, 0]);
  expect((await redis.client.keys('*')).sort()).toEqual(
    ['a-same', 'b-same'].map((user) => `équipe-🦊:1:{u=${user}}:rule:s3600`),
  );
});
