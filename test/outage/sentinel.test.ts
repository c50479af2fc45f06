import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { temporaryDirectory } from '../support/cleanup.js';
import { oneRule } from '../support/engine.js';
import { eventually } from '../support/eventually.js';
import { startLoad } from '../support/load.js';
import { freePort } from '../support/ports.js';
import { startProcess } from '../support/processes.js';
import { program } from '../support/programs.js';
import { startRedisProcess } from '../support/redis.js';
import { startReplica } from '../support/replica.js';

it('follows a Sentinel failover under load', { timeout: 60_000 }, async () => {
  const master = await startRedisProcess({ args: ['--repl-diskless-sync-delay', '0'] });
  const standby = await startRedisProcess({ args: ['--replicaof', '127.0.0.1', `${master.port}`] });
  await eventually(async () => (await standby.client.info('replication')).includes('master_link_status:up'));

  const port = await freePort();
  const file = join(await temporaryDirectory(), 'sentinel.conf');
  const settings = [
    'bind 127.0.0.1',
    `port ${port}`,
    'requirepass watch',
    `sentinel monitor main 127.0.0.1 ${master.port} 1`,
  ];
  writeFileSync(
    file,
    [...settings, 'sentinel down-after-milliseconds main 1000', 'sentinel failover-timeout main 3000'].join('\n'),
  );
  const sentinel = startProcess(program('redis-server')!, [file, '--sentinel']);
  await sentinel.waitUntil(() => sentinel.output().includes('+slave'));

  const { check, metric } = await startReplica(
    oneRule('1e9/hour'),
    `redis+sentinel://127.0.0.1:${port}/main?sentinelPassword=watch`,
  );
  await check({ cost: 1e6 });
  await eventually(async () => (await standby.client.keys('*:rule:*')).length === 1);
  const load = startLoad(() => new Promise((resolve) => setTimeout(() => resolve(check()), 5)));
  await load.until(({ degraded }) => !degraded);
  await master.kill();
  await load.until(({ degraded }) => degraded);
  await load.until(({ degraded }) => !degraded);

  const replies = await load.stop();
  expect(replies.every(({ allowed }) => allowed)).toBe(true);
  await eventually(async () => (await metric('weir_write_back_pending')) === 0);
  const counted = 1e9 - 1e6 - (await check({ cost: 0 })).remaining;
  expect(counted).toBeLessThanOrEqual(replies.length);
  expect(counted).toBeGreaterThanOrEqual(replies.filter(({ degraded }) => degraded).length);
});
