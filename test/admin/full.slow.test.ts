import { expect, it, onTestFinished, vi } from 'vitest';
import { jsonBody } from '../../src/admin/body.js';
import { MAX_SUBJECTS } from '../../src/admin/settings.js';
import { adminOf } from '../support/admin.js';
import { eventually } from '../support/eventually.js';
import { startRedisProcess } from '../support/redis.js';
import { startReplica } from '../support/replica.js';
import { startWeir } from '../support/weir.js';
import { blocksOf, restoreTo } from './backup-client.js';

const TIMEOUT_MS = 240_000;
const HOUR_MS = 3_600_000;
const ENTRIES = 'weir:1:{admin}:entries';
const policy = { rules: [{ name: 'per-user', by: 'user', limit: '3/hour' }] };

it('restores 200,000 settings, backs them up, and puts them back in an empty Redis', {
  timeout: TIMEOUT_MS,
}, async () => {
  const redis = await startRedisProcess();
  const weir = await startWeir({ policy, redis: redis.url });
  const full = blocksOf(MAX_SUBJECTS, 'user');
  expect((await restoreTo(weir, full)).body).toEqual({ rules: 0, settings: MAX_SUBJECTS, changed: MAX_SUBJECTS });

  const second = await startWeir({ policy, redis: redis.url });
  const { text, body } = await adminOf(second)('GET', 'backup');
  // A failing `toEqual` would print every one.
  expect(JSON.stringify(body.subjects) === JSON.stringify(full.subjects)).toBe(true);
  expect((await second.check({ user: `user-${MAX_SUBJECTS - 1}` })).body.error).toBe('blocked');
  expect((await restoreTo(second, text)).body.changed).toBe(0);
  await second.stop();

  expect((await restoreTo(weir, blocksOf(1, 'more'))).body.message).toContain('only 200000 may');
  expect((await adminOf(weir)('PUT', 'subjects/user/more/block', {})).status).toBe(400);

  await redis.restart();
  await eventually(async () => expect(await redis.client.hlen(ENTRIES)).toBe(MAX_SUBJECTS), TIMEOUT_MS);
  await Promise.all([weir.stop(), redis.stop()]);
});

it('takes a new block after 200,000 settings have expired', { timeout: TIMEOUT_MS }, async () => {
  const redis = await startRedisProcess();
  const adminOfReplica = async () => (await startReplica(policy, redis.url)).runtime.admin;
  const block = ({ subjects }, user) => subjects.set(subjects.callerOf('user', user), 'block', jsonBody('{}'));
  const admin = await adminOfReplica();
  const expiresAt = new Date(Date.now() + HOUR_MS).toISOString();
  await admin.backups.restore([Buffer.from(JSON.stringify(blocksOf(MAX_SUBJECTS, 'user', { expiresAt })))]);
  await expect(block(admin, 'new')).rejects.toThrow('have settings already');

  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 2 * HOUR_MS, shouldAdvanceTime: true });
  onTestFinished(() => void vi.useRealTimers());
  await block(admin, 'new');
  const later = await adminOfReplica();
  await block(later, 'newer');
  expect((await later.subjects.list()).total).toBe(2);
  const backup = Buffer.concat(await admin.backups.make());
  expect(JSON.parse(`${backup}`).subjects.map(({ id }) => id)).toEqual(['new', 'newer']);
});
