import { expect, it } from 'vitest';
import { redisTallies } from '../../src/admin/tallies.js';
import { Traffic } from '../../src/admin/traffic.js';
import { startReplica } from '../support/replica.js';
import sample, { request, ticket, time } from './format-1.json';
import { openSample } from './samples.js';

// What the first release left in Redis: two logins at `time`, then `request` three times, 1.5 s apart; a descriptor of
// cost 4; the admin API's entries; a second of traffic; and a plan. Every later release must read it as this does.
const { redis, link, check, checks, domainRemaining, news } = await openSample(sample);

it('reads every kind of counter, and honours a ticket', async () => {
  const standing = async () =>
    (await check({ ...request, cost: 0 })).limits.map(
      ({ rule, remaining, resetMs }) => `${rule} ${remaining} ${resetMs}`,
    );
  expect(await standing()).toEqual([
    'exact 7 58000',
    'merged 997 3598000',
    'bucket 4 20715',
    'large 940001929 155515000',
    'interval 6 55000',
    'calendar 46 43195000',
    'calendar 56 388795000',
    'calendar 66 1425595000',
    'slots 2 58000',
    'smi/default/web 7 175000',
  ]);
  expect(await check({ ...request, cost: 6, dryRun: true })).toMatchObject({
    limits: { 0: { rule: 'exact', allowed: false, resetMs: 1000 } },
  });
  expect(await check({ path: '/login' })).toMatchObject({ rule: 'penalized', retryAfter: 3595 });
  await checks.report({ ticket });
  expect(await standing()).toContain('slots 3 56500');
});

it("reads a domain file's counter", async () => {
  expect(await domainRemaining()).toBe(5);
});

it("reads the admin API's rules and settings", async () => {
  const { runtime, check } = await startReplica(
    { rules: [{ name: 'u', by: 'user', limit: '1/s', tiers: { pro: '7/s' } }] },
    redis.url,
  );
  expect((await runtime.admin.rules.list()).rules.map(({ name }) => name)).toEqual(['u', 'live']);
  const inputs = [
    { user: request.user },
    { user: 'b', apiKey: request.apiKey },
    { apiKey: request.apiKey, path: '/live/x' },
    { apiKey: 'c', path: '/live' },
  ];
  expect(await Promise.all(inputs.map(async (input) => (await check(input)).limit))).toEqual([42, 7, 9, 5]);
  expect(runtime.checks.engine.settingsTable.get('i=192.0.2.1').block.expiresAt).toBeGreaterThan(time);
});

it('reads traffic, and the plan of signals and load control', async () => {
  const { total, limited } = await new Traffic(redisTallies(link)).view(5, time);
  expect([total.denied, limited]).toMatchObject([[1], [{ rule: 'exact', subject: 'u=a', denied: 1 }]]);
  const { others, services } = await news();
  expect(others.raisedMs).toEqual({ failing: 60_000 });
  expect(services.get('shop').memo.usual).toMatchObject({ baselineMs: 50, learned: 600 });
});
