import { beforeAll, describe, expect, it } from 'vitest';
import { MAX_BACKUP_BYTES } from '../../src/api/bounds.js';
import { adminOf } from '../support/admin.js';
import { eventually } from '../support/eventually.js';
import { startRedisProcess } from '../support/redis.js';
import { startReplica } from '../support/replica.js';
import { startWeir } from '../support/weir.js';
import { blocked, blocksOf, restoreTo } from './backup-client.js';

const policy = {
  identity: { ipv6Prefix: 56 },
  rules: [
    { name: 'per-user', by: 'user', limit: '3/hour', tiers: { pro: '50/hour' } },
    { name: 'per-key', by: 'apiKey', limit: '4/hour' },
  ],
};
const ODD_USERS = ['Zoë 山田 🦫', ' "a",\\b\n ', '007', '__proto__', 'long-'.repeat(40)];
const RULES = {
  'per-key': { by: 'apiKey', limit: '6/hour', overrides: { 'secret-override': '9/hour' } },
  added: { match: { path: '/added' }, limit: { rate: '7/hour', algorithm: 'token-bucket', burst: 7 }, shadow: false },
};
const SETTINGS = {
  'user/vip/tier': { tier: 'pro', expiresIn: '2h' },
  'user/custom/limit': { limit: [{ rate: '11/hour', burst: 11 }], rules: ['per-user'] },
  'user/custom/tier': { tier: 'pro' },
  'apiKey/secret-vip/limit': { limit: '12/hour', expiresIn: '30d' },
  'ip/2001:db8::1/block': { expiresIn: '1h' },
  'ip/192.0.2.1/block': {},
  ...Object.fromEntries(ODD_USERS.map((user) => [`user/${encodeURIComponent(user)}/block`, {}])),
};
const HELD = { rules: Object.keys(RULES).length, settings: Object.keys(SETTINGS).length };

const [sourceRedis, redis] = await Promise.all([startRedisProcess(), startRedisProcess()]);
const [source, target, alone] = await Promise.all([
  startWeir({ policy, redis: sourceRedis.url }),
  startWeir({ policy, redis: redis.url }),
  startWeir({ policy }),
]);
const second = await startReplica(policy, redis.url);
const backupOf = async (weir) => (await adminOf(weir)('GET', 'backup')).text;
const stored = () => redis.client.hgetall('weir:1:{admin}:entries');

let backup: string;
beforeAll(async () => {
  const admin = adminOf(source);
  for (const [name, rule] of Object.entries({ ...RULES, deleted: { limit: '1/s' } }))
    expect((await admin('PUT', `rules/${name}`, rule)).status).toBe(200);
  for (const [path, setting] of Object.entries({ 'user/expired/block': { expiresIn: '1ms' }, ...SETTINGS }))
    expect((await admin('PUT', `subjects/${path}`, setting)).status).toBe(200);
  await admin('DELETE', 'rules/deleted');
  backup = await backupOf(source);
});

it("holds what is in force, without the files' rules or an API key", async () => {
  const { version, rules, subjects } = JSON.parse(backup);
  expect([version, rules.map(({ name }) => name)]).toEqual([1, Object.keys(RULES)]);
  expect(subjects).toEqual((await adminOf(source)('GET', 'subjects')).body.subjects);
  expect(backup).not.toMatch(/secret-|expired/);
});

describe.each([
  ['an empty Redis, as another replica sees it', target, second.check],
  ['memory', alone, async (input) => (await alone.check(input)).body],
])('restored to %s', (_store, weir, check) => {
  it('is in force, with the same times of expiry', async () => {
    expect(await restoreTo(weir, backup)).toEqual({
      status: 200,
      body: { ...HELD, changed: HELD.rules + HELD.settings },
    });
    expect(await backupOf(weir)).toBe(backup);
    for (const [input, figures] of [
      [{ path: '/added' }, { limit: 7 }],
      [{ apiKey: 'any' }, { limit: 6 }],
      [{ apiKey: 'secret-override' }, { limit: 9 }],
      [{ apiKey: 'secret-vip' }, { limit: 12 }],
      [{ user: 'vip' }, { limit: 50 }],
      [{ user: 'custom' }, { limit: 11 }],
      [{ user: 'expired' }, { allowed: true }],
      [{ ip: '2001:db8:0:ff::2' }, { error: 'blocked' }],
      [{ ip: '192.0.2.1' }, { error: 'blocked' }],
      ...ODD_USERS.map((user) => [{ user }, { error: 'blocked' }]),
    ])
      await eventually(async () => expect(await check({ ...input, dryRun: true })).toMatchObject(figures));
  });

  it('changes nothing when it is repeated', async () => {
    const state = async () => [await stored(), (await adminOf(weir)('GET', 'rules')).body];
    const before = await state();
    expect((await restoreTo(weir, backup)).body).toEqual({ ...HELD, changed: 0 });
    expect(await state()).toEqual(before);
  });

  it('replaces what it names, and deletes nothing', async () => {
    const admin = adminOf(weir);
    await admin('PUT', 'rules/later', { match: { path: '/later' }, limit: '1/s' });
    await admin('PUT', 'subjects/user/vip/block', {});
    await admin('PUT', 'subjects/user/vip/tier', { tier: 'free' });
    await admin('DELETE', 'rules/added');
    expect((await restoreTo(weir, backup)).body.changed).toBe(2);
    expect((await admin('GET', 'subjects/user/vip')).body.settings).toMatchObject({ block: {}, tier: { tier: 'pro' } });
    for (const name of ['later', 'added']) expect((await admin('GET', `rules/${name}`)).status).toBe(200);
  });
});

it('changes nothing on the Weir that made it', async () => {
  expect((await restoreTo(source, backup)).body.changed).toBe(0);
});

it('skips a setting that has expired since, and stores a key that was typed in as its digest', async () => {
  const subjects = [
    blocked('vip', { expiresAt: '2020-01-01T00:00:00+02:00' }),
    { kind: 'apiKey', id: 'secret-typed', settings: { block: {} } },
  ];
  expect((await restoreTo(target, { version: 1, subjects })).body).toEqual({ rules: 0, settings: 1, changed: 1 });
  expect((await target.check({ apiKey: 'secret-typed' })).body.error).toBe('blocked');
  expect((await target.check({ user: 'vip' })).body.error).toBe('blocked');
  expect([await backupOf(target), JSON.stringify(await stored()), target.output()].join()).not.toContain('secret-');
});

it.each([
  ['a byte-order mark', (text) => Buffer.from(`\ufeff${text}`)],
  ['CRLF', (text) => Buffer.from(text.replaceAll('\n', '\r\n'))],
  ['times in another style', (text) => text.replace(/(\d)T([\d:.]+)Z/g, '$1 $2+0000')],
  ['its version as text', (text) => text.replace('"version":1', '"version":"1"')],
  ['UTF-16 LE', (text) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ['UTF-16 BE', (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
])('reads a file that was saved with %s', async (_form, save) => {
  expect((await restoreTo(target, save(backup))).body).toEqual({ ...HELD, changed: 0 });
});

const good = { version: 1, rules: [{ name: 'good', limit: '1/s' }], subjects: [blocked('good')] };
const withRule = (rule) => ({ ...good, rules: [...good.rules, rule] });
const withSubject = (subject) => ({ ...good, subjects: [...good.subjects, subject] });

it.each([
  ['rules[1].limit: "5/mn": unknown period', withRule({ name: 'bad', limit: '5/mn' })],
  ['rules[1].name: another rule has this name', withRule(good.rules[0])],
  ['rules[1].tighten', withRule({ name: 'bad', limit: '1/s', tighten: 'unknown' })],
  ['rules[1]', withRule(null)],
  ['subjects[1].id: not one address', withSubject({ ...blocked('10.0.0.0/8'), kind: 'ip' })],
  ['subjects[1].settings.block.expiresAt', withSubject(blocked('a', { expiresAt: '01/02/2030' }))],
  ['subjects[1].settings.block: is set for this subject already', withSubject(blocked('good'))],
  ['subjects[1].settings.blok', withSubject({ kind: 'user', id: 'a', settings: { blok: {} } })],
  ['subjects[2000].id', { version: 1, subjects: [...blocksOf(2000, 'many').subjects, blocked('')] }],
  ['only backups of version 1', { ...good, version: 2 }],
  ['it has no "version"', { rules: good.rules }],
  ['it has no "version"', ''],
  ['has only "version" and the lists', { ...good, subject: [] }],
  ['not valid JSON', JSON.stringify(good).slice(0, -2)],
  ['save the file as UTF-8', Buffer.from(JSON.stringify(withSubject(blocked('Zoë'))), 'latin1')],
])('writes nothing, and says %s', async (message, bad) => {
  const before = await stored();
  expect(await restoreTo(target, bad)).toMatchObject({
    status: 400,
    body: { message: expect.stringContaining(message) },
  });
  expect(await stored()).toEqual(before);
});

it('needs the token', async () => {
  for (const call of [{}, { method: 'POST', body: JSON.stringify(good) }])
    expect((await fetch(`${target.admin}/admin/v1/backup`, call)).status).toBe(401);
});

it('refuses a body over the limit', async () => {
  const padded = Buffer.alloc(MAX_BACKUP_BYTES + 1, ' ');
  padded.write(JSON.stringify(good));
  expect(await restoreTo(target, padded)).toMatchObject({
    status: 400,
    body: { message: `body: is over ${MAX_BACKUP_BYTES} bytes` },
  });
  expect((await target.check({ user: 'good' })).body.allowed).toBe(true);
});

it('keeps a change that is made meanwhile to a setting which matched the backup', async () => {
  await restoreTo(target, { version: 1, subjects: [blocked('freed')] });
  const subjects = [...blocksOf(10_000, 'meanwhile').subjects, blocked('freed')];
  const restoring = restoreTo(target, { version: 1, subjects });
  await eventually(async () => (await redis.client.hexists('weir:1:{admin}:entries', 'block u=meanwhile-0')) === 1);
  await adminOf(target)('DELETE', 'subjects/user/freed/block');
  expect((await restoring).body.changed).toBe(10_000);
  expect((await target.check({ user: 'freed' })).body.allowed).toBe(true);
});

it('answers 503 when Redis fills up halfway, and finishes when it is repeated', async () => {
  const many = blocksOf(10_000, 'many');
  const usedBytes = Number(/used_memory:(\d+)/.exec(await redis.client.info('memory'))![1]);
  await redis.client.config('SET', 'maxmemory', usedBytes + 500_000);
  expect(await restoreTo(target, many)).toMatchObject({
    status: 503,
    body: { message: expect.stringContaining('may or may not') },
  });
  await redis.client.config('SET', 'maxmemory', 0);
  await eventually(async () => expect((await restoreTo(target, many)).status).toBe(200));
  expect(Object.keys(await stored()).filter((name) => name.includes('many-'))).toHaveLength(10_000);
});

it('answers 503 while Redis is away, even to a restore that would change nothing', async () => {
  await sourceRedis.kill();
  const replies = [
    await adminOf(source)('GET', 'backup'),
    await restoreTo(source, backup),
    await restoreTo(source, good),
  ];
  expect(replies.map(({ status, body }) => [status, body.error])).toEqual(Array(3).fill([503, 'store_unavailable']));
});
