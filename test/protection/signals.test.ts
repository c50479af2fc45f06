import { expect, it } from 'vitest';
import { Protection } from '../../src/protection/protection.js';
import { oneRule, policyOf, testEngine } from '../support/engine.js';

function protectedBy(policy) {
  const replica = testEngine(policy);
  const { clock, engine } = replica;
  const protection = new Protection(undefined, { warn() {} }, () => clock.now);
  engine.protector = protection;
  return {
    ...replica,
    async after(seconds) {
      clock.now += seconds * 1000;
      await protection.exchange(engine.policy);
    },
    async end(count, outcome) {
      for (let ended = 0; ended < count; ended++)
        await replica.checks.report({ ticket: (await replica.check({ user: `u${ended}` })).ticket, ...outcome });
    },
  };
}

it('tightens the rules that name a signal, once there are enough samples, for the cool-down', async () => {
  const { after, end, check } = protectedBy(`
    signals: { failing: { errors: 10%, window: 60s, minSamples: 100, multiply: 0.5, coolDown: 2min } }
    rules:
      - { name: follows, by: user, limit: [100/s, 1/hour], tighten: failing, overrides: { probe: [100/s, 1/hour] }, tiers: { default: 100/s } }
      - { name: fixed, limit: 1000/s }`);
  const limitsAfter = async (seconds) => {
    await after(seconds);
    return (await check({ user: 'probe', dryRun: true })).limits.map(({ limit }) => limit);
  };
  await end(10, { status: 500 });
  expect(await limitsAfter(1)).toEqual([100, 1, 1000]);
  await end(90, { status: 404 });
  expect(await limitsAfter(1)).toEqual([100, 1, 1000]);
  await end(1, { status: 503 });
  expect(await limitsAfter(1)).toEqual([50, 1, 1000]);
  expect(await limitsAfter(119)).toEqual([50, 1, 1000]);
  expect(await limitsAfter(2)).toEqual([100, 1, 1000]);
});

it('sheds with 503, charges nothing for it, and gives no ticket', async () => {
  const { after, end, check, clock } = protectedBy({
    services: [{ name: 'shop', target: '10ms' }],
    ...oneRule(['1000/hour', { concurrent: 1000 }]),
  });
  await end(30, { status: 200, latencyMs: 5000 });
  await after(1);
  const replies = await Promise.all(Array.from({ length: 100 }, () => check()));
  const shed = replies.filter(({ allowed }) => !allowed);
  expect(shed.length).toBeGreaterThan(50);
  expect(shed[0]).toMatchObject({ status: 503, error: 'overloaded', rule: 'shop', retryAfter: 1, ticket: undefined });
  clock.now += 1000;
  expect((await check({ cost: 0 })).limits.map(({ remaining }) => remaining)).toEqual([
    870 + shed.length,
    900 + shed.length,
  ]);
});

it('takes a report that is retried for one outcome', async () => {
  const { after, end, check, checks } = protectedBy({
    signals: { failing: { errors: '10%', minSamples: 100 } },
    ...oneRule('1000/s', { tighten: 'failing' }),
  });
  await end(100, { status: 200 });
  const { ticket } = await check();
  await checks.report({ ticket });
  for (let tries = 0; tries < 100; tries++) await checks.report({ ticket, status: 500 });
  await after(1);
  expect((await check()).limit).toBe(1000);
  await end(11, { status: 500 });
  await after(1);
  expect((await check()).limit).toBe(500);
});

it('gives no ticket where nothing needs an outcome', async () => {
  expect((await protectedBy(oneRule('1/s')).check()).ticket).toBeUndefined();
});

it.each([
  [oneRule('1/s', { tighten: 'absent' }), 'no signal is named "absent"'],
  [{ signals: { s: { errors: '10' } } }, 'from 0 to 1, or a percentage'],
  [{ services: [{ name: 's', target: '1s', tolerance: 2 }] }, 'is for a learned baseline'],
  [oneRule({ concurrent: 1, rate: '1/s' }), 'cannot stand beside "concurrent"'],
  [oneRule({ timeout: '1s' }), 'give "rate" or "concurrent"'],
])('refuses %j', (policy, message) => expect(() => policyOf(policy)).toThrow(message));
