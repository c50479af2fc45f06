import { expect, it } from 'vitest';
import { oneRule } from '../support/engine.js';
import { eventually } from '../support/eventually.js';
import { startProxy } from '../support/proxy.js';
import { startRedis } from '../support/redis.js';
import { startReplica } from '../support/replica.js';

const redis = await startRedis();

it("answers without Redis at the caller's deadline, counts each check once, and leaves the breaker closed", async () => {
  const proxy = await startProxy(redis.port);
  const { runtime, check, metric, log } = await startReplica(oneRule('6/hour'), proxy.url, { timeoutMs: 60_000 });
  await check();
  proxy.set('hold-replies');
  const decisions = [];
  for (let count = 0; count < 4; count++) decisions.push(await runtime.checks.check({}, 200));
  expect(decisions).toMatchObject(Array(4).fill({ allowed: true, degraded: true }));
  expect(await runtime.checks.check({ cost: 2 }, 200)).toMatchObject({ allowed: false, degraded: true });
  expect([await metric('weir_redis_nodes_down'), await metric('weir_degraded_checks_total')]).toEqual([0, 5]);
  expect(log()).toContain("Redis did not answer within a caller's deadline");

  proxy.set(undefined);
  await eventually(async () => (await metric('weir_write_back_pending')) === 0);
  expect(await runtime.checks.check({}, 30_000)).toMatchObject({
    allowed: true,
    degraded: false,
    top: { remaining: 0 },
  });
});

it("still answers without Redis if the process was stalled at the caller's deadline", async () => {
  const proxy = await startProxy(redis.port);
  const { runtime } = await startReplica(oneRule('6/hour', { by: 'user' }), proxy.url, { timeoutMs: 60_000 });
  proxy.set('hold-replies');
  const decision = runtime.checks.check({ user: 'stalled' }, 30);
  for (const end = performance.now() + 40; performance.now() < end; );
  expect(await decision).toMatchObject({ allowed: true, degraded: true });
  proxy.set(undefined);
});

it('renews a share from late replies, so a client that reaches one of two replicas gets nearly its whole limit', async () => {
  const proxy = await startProxy((await startRedis()).port);
  const policy = oneRule('20/hour', { by: 'user' });
  const [{ runtime, metric }] = await Promise.all(
    [0, 1].map(() => startReplica(policy, proxy.url, { timeoutMs: 60_000 })),
  );
  await eventually(async () => (await metric('weir_processes')) === 2);
  proxy.set('hold-replies');
  let allowed = 0;
  for (let count = 0; count < 24; count++) {
    const decision = await runtime.checks.check({ user: 'a' }, 30);
    allowed += Number(decision.allowed);
    // Redis's replies always come just after the answer.
    proxy.set('hold-replies');
  }
  proxy.set(undefined);
  expect(allowed).toBeGreaterThanOrEqual(17);
  expect(allowed).toBeLessThanOrEqual(20);
});

it('stops sending checks to a Redis that still owes many replies, and counts them all once it answers', async () => {
  const proxy = await startProxy(redis.port);
  const policy = oneRule('1000/hour', { by: 'user' });
  const { runtime, check, metric } = await startReplica(policy, proxy.url, { timeoutMs: 60_000 });
  await check({ user: 'b' });
  proxy.set('hold-replies');
  await Promise.all(Array.from({ length: 100 }, () => runtime.checks.check({ user: 'b' }, 200)));
  // Were it sent, this one would wait for longer than the test may take.
  expect(await runtime.checks.check({ user: 'b' }, 59_000)).toMatchObject({ allowed: true, degraded: true });

  proxy.set(undefined);
  await eventually(async () => (await metric('weir_write_back_pending')) === 0);
  expect(await runtime.checks.check({ user: 'b' }, 59_000)).toMatchObject({ degraded: false, top: { remaining: 897 } });
});
