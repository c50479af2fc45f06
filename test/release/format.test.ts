import { expect, it } from 'vitest';
import { redisTallies } from '../../src/admin/tallies.js';
import { Traffic } from '../../src/admin/traffic.js';
import { DomainService } from '../../src/envoy/domain-service.js';
import { requestFromJson } from '../../src/envoy/json.js';
import { DEFAULT_SWITCHES } from '../../src/envoy/switches.js';
import { parseDocuments } from '../../src/policy/document.js';
import { redisBoard } from '../../src/protection/board.js';
import { noLoad } from '../../src/protection/history.js';
import { compileConfiguration } from '../../src/runtime/configuration.js';
import { RedisStore } from '../../src/store/redis/redis-store.js';
import { descriptor } from '../support/domains.js';
import { testEngine } from '../support/engine.js';
import { openLink } from '../support/link.js';
import { startRedis } from '../support/redis.js';
import { startReplica } from '../support/replica.js';
import { keys, policy, request, ticket, time } from './format-1.json';

// What the first release left in Redis: two logins at `time`, then `request` three times, 1.5 s apart; a descriptor of
// cost 4; the admin API's entries; a second of traffic; and a plan. Every later release must read it as this does.
const redis = await startRedis();
const link = await openLink(redis.url);
for (const [key, { hex, text, hash, sortedSet }] of Object.entries(keys)) {
  if (hash) await redis.client.hset(key, hash);
  else if (sortedSet) await redis.client.zadd(key, ...sortedSet.toReversed());
  else await redis.client.set(key, text ?? Buffer.from(hex, 'hex'));
}
const { clock, check, checks, engine } = testEngine(policy, (now) => new RedisStore(link, now));
clock.now = time + 5000;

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
  const service = new DomainService(engine, DEFAULT_SWITCHES);
  service.domains = compileConfiguration(parseDocuments(policy, 'policy.yaml')).domains;
  const { response } = await service.answer(
    requestFromJson({ domain: 'shop', descriptors: [descriptor('user=a')] }),
    0,
  );
  expect(response.statuses[0].limitRemaining).toBe(5);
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
  const post = { load: noLoad(), gauges: {}, memo: undefined };
  const report = { format: 2, signals: {}, services: {} };
  const news = await redisBoard(link, () => time).exchange({
    id: 'reader',
    services: new Map([['shop', post]]),
    report,
    raisedMs: {},
  });
  expect(news.others.raisedMs).toEqual({ failing: 60_000 });
  expect(news.services.get('shop').memo.usual).toMatchObject({ baselineMs: 50, learned: 600 });
});
