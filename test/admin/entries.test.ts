import { beforeEach, expect, it } from 'vitest';
import { jsonBody } from '../../src/admin/body.js';
import { Conflict, Entries } from '../../src/admin/entries.js';
import { oneRule, testEngine } from '../support/engine.js';
import { eventually } from '../support/eventually.js';
import { startProxy } from '../support/proxy.js';
import { startRedisProcess } from '../support/redis.js';
import { startReplica } from '../support/replica.js';

const redis = await startRedisProcess();
const started = [];
beforeEach(async () => {
  await Promise.all(started.splice(0).map((runtime) => runtime.close()));
  await redis.client.flushall();
});

async function replica(url = redis.url) {
  const { runtime, check } = await startReplica({}, url);
  const { rules, subjects } = runtime.admin;
  started.push(runtime);
  const limits = async () => Object.fromEntries((await rules.list()).rules.map(({ name, spec }) => [name, spec.limit]));
  return {
    check,
    rules,
    subjects,
    limits,
    block: (user) => eventually(() => subjects.set(subjects.callerOf('user', user), 'block', jsonBody('{}'))),
    put: (name, limit) => eventually(() => rules.put(name, jsonBody(JSON.stringify({ limit })))),
    has: (expected) => eventually(async () => expect(await limits()).toEqual(expected)),
  };
}

it('reaches a replica that was cut off, and one that starts later', async () => {
  const proxy = await startProxy(redis.port);
  const [writer, away] = [await replica(), await replica(proxy.url)];
  await writer.put('gone', '1/s');
  await away.has({ gone: '1/s' });
  proxy.set('cut');
  await writer.put('new', '2/s');
  await writer.rules.delete('gone');
  proxy.set(undefined);
  await away.has({ new: '2/s' });
  expect(await (await replica()).limits()).toEqual({ new: '2/s' });
});

it('survives Redis coming back empty, without an old edit or a deleted rule returning', async () => {
  const proxy = await startProxy(redis.port);
  const [writer, stale] = [await replica(), await replica(proxy.url)];
  await Promise.all([writer.put('edited', '1/s'), writer.put('deleted', '1/s')]);
  await stale.has({ edited: '1/s', deleted: '1/s' });
  proxy.set('cut');
  await writer.put('edited', '2/s');
  await writer.rules.delete('deleted');
  const users = Array.from({ length: 600 }, (_, index) => `user-${index}`);
  await Promise.all(
    users.map((user) => writer.subjects.set(writer.subjects.callerOf('user', user), 'block', jsonBody('{}'))),
  );

  await redis.restart();
  proxy.set(undefined);
  await eventually(async () => expect(await redis.client.hlen('weir:1:{admin}:entries')).toBe(602));
  const fresh = await replica();
  for (const one of [writer, stale, fresh]) await one.has({ edited: '2/s' });
  expect((await fresh.subjects.list()).total).toBe(600);
  expect((await fresh.check({ user: 'user-599' })).error).toBe('blocked');
});

it('puts earlier rules and blocks back when a job writes settings while Redis restarts empty', async () => {
  const writer = await replica();
  await writer.put('earlier', '1/s');
  await writer.block('earlier');
  let written = 0;
  let goal = Infinity;
  const job = Array.from({ length: 8 }, async () => {
    while (written < goal) await writer.block(`job-${written++}`);
  });
  await eventually(() => written > 50);
  await redis.restart();
  goal = written + 50;
  await Promise.all(job);

  const fresh = await replica();
  await fresh.has({ earlier: '1/s' });
  await eventually(async () => expect((await fresh.subjects.list()).total).toBe(written + 1));
  expect((await fresh.check({ user: 'earlier' })).error).toBe('blocked');
});

it('notices a loss although another replica has since written its newest entry again', async () => {
  const proxy = await startProxy(redis.port);
  const holder = await replica(proxy.url);
  await holder.put('earlier', '1/s');
  await holder.put('newest', '1/s');
  proxy.set('cut');
  await redis.client.flushall();
  const fresh = await replica();
  await fresh.put('newest', '2/s');
  proxy.set(undefined);
  for (const one of [fresh, holder]) await one.has({ earlier: '1/s', newest: '2/s' });
});

it('puts the entries back when only their key is deleted or evicted', async () => {
  await (await replica()).put('kept', '1/s');
  await redis.client.del('weir:1:{admin}:entries');
  await eventually(async () => expect(await redis.client.hlen('weir:1:{admin}:entries')).toBe(1));
  await (await replica()).has({ kept: '1/s' });
});

it('lets a setting expire', async () => {
  const { engine, clock, check } = testEngine(oneRule('1/s', { by: 'user', tiers: { pro: '2/s' } }));
  const inSeconds = (seconds) => ({ expiresAt: clock.now + seconds * 1000 });
  engine.settingsTable.set('u=a', {
    block: inSeconds(1),
    limit: { limit: '3/s', ...inSeconds(2) },
    tier: { tier: 'pro', ...inSeconds(3) },
  });
  const limits = [];
  for (let second = 0; second < 4; second++, clock.now += 1000) limits.push((await check({ user: 'a' })).limit);
  expect(limits).toEqual([0, 3, 2, 1]);
});

it('answers each of two writes at once with what it wrote', async () => {
  const { put } = await replica();
  const replies = await Promise.all([put('a', '1/s'), put('a', '2/s')]);
  expect(replies.map(({ spec }) => spec.limit)).toEqual(['1/s', '2/s']);
  expect(replies[0].revision).not.toBe(replies[1].revision);
});

it('lets one of two conditional writes win without Redis, though both come in one turn', async () => {
  const entries = new Entries(
    undefined,
    () => {},
    () => {},
  );
  const writes = await Promise.allSettled(['1', '2'].map((json) => entries.write('rule a', { json }, 0)));
  entries.close();
  expect(writes).toMatchObject([{ status: 'fulfilled' }, { reason: expect.any(Conflict) }]);
  expect(entries.all.get('rule a')?.json).toBe('1');
});
