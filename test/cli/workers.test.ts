import { expect, it } from 'vitest';
import { countAllowed, oneRule } from '../support/engine.js';
import { eventually } from '../support/eventually.js';
import { grpcClient } from '../support/grpc.js';
import { sendHttp } from '../support/http-client.js';
import { metricValue } from '../support/metrics.js';
import { startRedis } from '../support/redis.js';
import { startWeir } from '../support/weir.js';

it('runs workers on one set of ports, sums their metrics, and replaces one that dies', {
  timeout: 60_000,
}, async () => {
  const weir = await startWeir({
    policy: oneRule('50/hour'),
    redis: (await startRedis()).url,
    args: ['--workers', '2'],
  });
  const pids = () => [...weir.output().matchAll(/"pid":(\d+).*"Serving/g)].map(([, pid]) => Number(pid));
  await eventually(() => pids().length === 2, 20_000);

  const overHttp = async () => ({
    allowed: (await sendHttp(weir.httpPort, { method: 'POST', path: '/v1/check' })).status === 200,
  });
  expect(
    await countAllowed(80, (index) =>
      index % 8 ? overHttp() : grpcClient(index % 16 ? weir.fastGrpcPort : weir.grpcPort).check(),
    ),
  ).toBe(50);
  expect(metricValue(await weir.metrics(), 'weir_checks_total')).toBe(80);

  process.kill(pids()[0], 'SIGKILL');
  await eventually(() => pids().length === 3, 20_000);
  expect(await countAllowed(4, overHttp)).toBe(0);
  const survived = metricValue((await sendHttp(weir.httpPort, { path: '/metrics' })).body, 'weir_checks_total') - 4;
  expect(survived).toBeGreaterThan(0);
  expect(survived).toBeLessThan(80);
  expect(await weir.stop()).toBe(0);
});
