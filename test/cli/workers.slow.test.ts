import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { request } from 'node:https';
import { text } from 'node:stream/consumers';
import { expect, it } from 'vitest';
import { createCertificates } from '../support/certificates.js';
import { countAllowed, oneRule } from '../support/engine.js';
import { eventually } from '../support/eventually.js';
import { grpcClient } from '../support/grpc.js';
import { sendHttp } from '../support/http-client.js';
import { metricValue } from '../support/metrics.js';
import { program } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { startWeir } from '../support/weir.js';

const pidsOf = (weir) => [...weir.output().matchAll(/"pid":(\d+).*"Serving/g)].map(([, pid]) => Number(pid));

it('runs workers on one set of ports, sums their metrics, and replaces one that dies', {
  timeout: 60_000,
}, async () => {
  const weir = await startWeir({
    policy: oneRule('50/hour'),
    redis: (await startRedis()).url,
    args: ['--workers', '2'],
  });
  const pids = () => pidsOf(weir);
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
  expect(metricValue(await weir.metrics(), 'weir_decisions_total', { outcome: 'denied' })).toBe(30);

  process.kill(pids()[0], 'SIGKILL');
  await eventually(() => pids().length === 3, 20_000);
  expect(await countAllowed(4, overHttp)).toBe(0);
  const survived = metricValue((await sendHttp(weir.httpPort, { path: '/metrics' })).body, 'weir_checks_total') - 4;
  expect(survived).toBeGreaterThan(0);
  expect(survived).toBeLessThan(80);
  expect(await weir.stop()).toBe(0);
});

it.skipIf(!program('openssl'))(
  'starts new workers on the last good policy and certificates',
  { timeout: 60_000 },
  async () => {
    const [{ files, pem }, redis] = await Promise.all([createCertificates(), startRedis()]);
    const args = ['--workers', '2', '--tls-cert', files.cert, '--tls-key', files.key];
    const weir = await startWeir({ policy: oneRule('1/hour'), redis: redis.url, args });
    const logged = (text, count) => eventually(() => weir.output().split(text).length > count, 20_000);
    const overTls = async (method, path) => {
      const sent = request({ host: '127.0.0.1', port: weir.httpPort, method, path, ca: pem.ca, agent: false });
      return text((await once(sent.end(), 'response'))[0]);
    };
    await logged('"Serving', 2);
    writeFileSync(weir.policyFile, 'rules: [{ name: rule, limit: 2/hour }]');
    await logged('Reloaded the policy', 2);
    writeFileSync(weir.policyFile, 'rules: [{ name: rule, limit: 3/huor }]');
    writeFileSync(files.key, 'broken');
    await logged('Kept the old policy', 2);

    for (const pid of pidsOf(weir)) process.kill(pid, 'SIGKILL');
    await logged('"Serving', 4);
    expect(JSON.parse(await overTls('POST', '/v1/check')).limit).toBe(2);
    const metrics = await overTls('GET', '/metrics');
    expect(['weir_policy_stale', 'weir_decisions_total'].map((name) => metricValue(metrics, name))).toEqual([1, 1]);

    writeFileSync(weir.policyFile, 'rules: [{ name: rule, limit: 4/hour }]');
    await logged('Reloaded the policy', 4);
    expect(JSON.parse(await overTls('POST', '/v1/check')).limit).toBe(4);
  },
);
