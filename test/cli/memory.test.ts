import { expect, it } from 'vitest';
import { oneRule } from '../support/engine.js';
import { metricValue } from '../support/metrics.js';
import { startWeir } from '../support/weir.js';

/** Every new client leaves a counter behind, which makes V8 want a larger young generation. */
async function youngMiBAfterLoad(nodeOptions: string): Promise<number> {
  const weir = await startWeir({ policy: oneRule('5/min', { by: 'user' }), env: { NODE_OPTIONS: nodeOptions } });
  for (let batch = 0; batch < 60; batch++) {
    const checks = Array.from({ length: 1000 }, (_, index) => ({ user: `${batch}-${index}` }));
    expect((await weir.post('/v1/check/batch', { checks })).status).toBe(200);
  }
  const bytes = metricValue(await weir.metrics(), 'nodejs_heap_space_size_total_bytes', { space: 'new' });
  await weir.stop();
  return bytes / 2 ** 20;
}

it.each(['', '--max-semi-space-size=8'])(
  'keeps the young generation small under load, with options "%s"',
  async (options) => {
    expect(await youngMiBAfterLoad(options)).toSatisfy((size) => size > 4 && size <= 10);
  },
);

it('leaves it to a user who allows a larger one', async () => {
  expect(await youngMiBAfterLoad('--max-semi-space-size=8 --max-semi-space-size=16')).toBeGreaterThan(10);
});
