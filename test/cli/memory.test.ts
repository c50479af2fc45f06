import { expect, it } from 'vitest';
import { oneRule } from '../support/engine.js';
import { eventually } from '../support/eventually.js';
import { metricValue } from '../support/metrics.js';
import { startProxy } from '../support/proxy.js';
import { startRedis } from '../support/redis.js';
import { startWeir, type TestWeir } from '../support/weir.js';

const startWith = (nodeOptions: string) =>
  startWeir({ policy: oneRule('5/min', { by: 'user' }), env: { NODE_OPTIONS: nodeOptions } });

/** Every new client leaves a counter behind, which makes V8 want a larger young generation. */
async function youngMiBAfterLoad(weir: TestWeir): Promise<number> {
  for (let batch = 0; batch < 60; batch++) {
    const checks = Array.from({ length: 1000 }, (_, index) => ({ user: `${batch}-${index}` }));
    expect((await weir.post('/v1/check/batch', { checks })).status).toBe(200);
  }
  const bytes = metricValue(await weir.metrics(), 'nodejs_heap_space_size_total_bytes', { space: 'new' });
  return bytes / 2 ** 20;
}

const isSmall = (size: number) => size > 4 && size <= 12;

it.each(['', '--max-semi-space-size=16'])(
  'keeps the young generation small under load, with options "%s"',
  async (options) => {
    expect(await youngMiBAfterLoad(await startWith(options))).toSatisfy(isSmall);
  },
);

it('keeps it small after a reload, which starts a second thread', async () => {
  const weir = await startWith('');
  await youngMiBAfterLoad(weir);
  process.kill(weir.pid, 'SIGHUP');
  await eventually(async () => metricValue(await weir.metrics(), 'weir_policy_reloads_total') === 1);
  expect(await youngMiBAfterLoad(weir)).toSatisfy(isSmall);
});

it.each(['', '--max-semi-space-size=16'])(
  'doubles it while hundreds of checks wait for Redis, with options "%s"',
  async (options) => {
    const proxy = await startProxy((await startRedis()).port);
    const weir = await startWeir({
      policy: oneRule('5/min', { by: 'ip' }),
      redis: proxy.url,
      env: { NODE_OPTIONS: options, WEIR_REDIS_TIMEOUT: '1min' },
    });
    // No rule counts this load's checks, so they never wait.
    const usual = await youngMiBAfterLoad(weir);
    expect(usual).toSatisfy(isSmall);
    proxy.set('hold-replies');
    const held = weir.post('/v1/check/batch', { checks: Array(500).fill({ ip: '192.0.2.1' }) });
    await eventually(async () => expect(await youngMiBAfterLoad(weir)).toBeGreaterThan(1.5 * usual));
    expect(await youngMiBAfterLoad(weir)).toBeLessThanOrEqual(24);
    proxy.set(undefined);
    expect((await held).status).toBe(200);
  },
);

it('leaves it to a user who allows a larger one', async () => {
  const weir = await startWith('--max-semi-space-size=16 --max-semi-space-size=32');
  expect(await youngMiBAfterLoad(weir)).toBeGreaterThan(14);
});
