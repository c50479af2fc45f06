import { mkdirSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { temporaryDirectory } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { metricValue } from '../support/metrics.js';
import { startWeir } from '../support/weir.js';

const policy = (limit) => `rules: [{ name: all, limit: ${limit} }]`;
const reaches = (weir, figures) =>
  eventually(async () => expect((await weir.check({ cost: 0 })).body).toMatchObject(figures));

it('follows edits and renames, survives a bad one, and reloads on SIGHUP', async () => {
  const weir = await startWeir({ policy: policy('5/hour') });
  const reloads = async (result) => metricValue(await weir.metrics(), 'weir_policy_reloads_total', { result });
  await weir.check();

  writeFileSync(weir.policyFile, policy('6/hour'));
  await reaches(weir, { limit: 6, remaining: 5 });

  writeFileSync(weir.policyFile, policy('7/huor'));
  await eventually(async () => (await reloads('failure')) === 1);
  await eventually(() => expect(weir.output()).toContain('policy.yaml:1: rules[0].limit'));
  expect(metricValue(await weir.metrics(), 'weir_policy_stale')).toBe(1);
  await reaches(weir, { limit: 6 });

  writeFileSync(`${weir.policyFile}.new`, policy('8/hour'));
  renameSync(`${weir.policyFile}.new`, weir.policyFile);
  await reaches(weir, { limit: 8, remaining: 7 });

  process.kill(weir.pid, 'SIGHUP');
  await eventually(async () => (await reloads('success')) === 3);
});

it.each(['', 'policy.yaml'])("follows a ConfigMap's symlink swaps at mount/%s", async (name) => {
  const mount = await temporaryDirectory();
  function publish(count) {
    mkdirSync(join(mount, `..${count}`));
    writeFileSync(join(mount, `..${count}`, 'policy.yaml'), policy(`${count}/hour`));
    symlinkSync(`..${count}`, join(mount, '..data_tmp'));
    renameSync(join(mount, '..data_tmp'), join(mount, '..data'));
  }
  publish(1);
  symlinkSync('..data/policy.yaml', join(mount, 'policy.yaml'));
  const weir = await startWeir({ env: { WEIR_POLICY: join(mount, name) } });
  for (const limit of [2, 3]) {
    publish(limit);
    await reaches(weir, { limit });
  }
});
