import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { stringify } from 'yaml';
import { temporaryDirectory } from '../support/cleanup.js';
import { runWeir } from '../support/weir.js';

const configMap = (data) => ({ apiVersion: 'v1', kind: 'ConfigMap', metadata: { name: 'limits' }, data });
const domain = (unit) =>
  `domain: shop\ndescriptors:\n  - key: a\n    rate_limit: { unit: ${unit}, requests_per_unit: 1 }\n`;
const deployment = { apiVersion: 'apps/v1', kind: 'Deployment', metadata: { name: 'shop' } };
const foreign = configMap({ 'prometheus.yml': 'groups:\n  - rules: []' });
const withRanges = 'rules: [{ name: a, match: { ip: { file: bad.txt } }, limit: 0/s }]';

it.concurrent.each([
  ['a broken domain', [configMap({ 'shop.yaml': domain('minit') })], 1, /input.yaml\[shop.yaml\]:4: .*unit: "minit"/],
  [
    'broken YAML, in a List',
    [{ kind: 'List', items: [configMap({ shop: 'domain: a\n\tb: c' })] }],
    1,
    /\[shop\]:2: .*tabs/,
  ],
  [
    'a repeated domain',
    [configMap({ 'a.yaml': domain('day'), 'b.yaml': domain('day') })],
    1,
    /another file or resource has this domain/,
  ],
  ['a broken file of ranges', [configMap({ 'a.yaml': withRanges, 'bad.txt': '10.0.0.0/8\nx' })], 1, /bad.txt: line 2/],
  [
    "good files, among other programs' objects",
    [
      deployment,
      foreign,
      configMap({ 'a.yaml': domain('day') }),
      configMap({ 'a.yaml': domain('day'), 'b.yaml': withRanges, 'bad.txt': '::1' }),
    ],
    0,
    /^Valid: 3 rules/,
  ],
  ['JSON on one line', [configMap({ 'a.json': '{"version":1,"rules":[{"name":"a","limit":"x"}]}' })], 1, /a.json\]:1/],
  ['a forgotten "|"', [configMap({ 'a.yaml': { rules: [] } })], 1, /data.a.yaml: must be text/],
  ["only other programs' objects", [deployment, foreign], 1, /input.yaml: holds no Weir policy/],
])('validating %s', async (_name, objects, code, output) => {
  const file = join(await temporaryDirectory(), 'input.yaml');
  writeFileSync(file, objects.map((object) => stringify(object)).join('---\n'));
  const result = await runWeir(['validate', file]);
  expect(code === 0 ? result.stdout : result.stderr).toMatch(output);
  expect(result.code).toBe(code);
});

it('names what it passes over, and a file that a mounted directory would skip', async () => {
  const file = join(await temporaryDirectory(), 'input.yaml');
  const objects = [
    configMap({ shop: domain('day') }),
    { ...configMap({ 'a.yaml': 'rule: []' }), metadata: { name: 'typo' } },
  ];
  writeFileSync(file, objects.map((object) => stringify(object)).join('---\n'));
  const { code, stderr } = await runWeir(['validate', file]);
  expect(stderr).toMatch(/ConfigMap "typo" was not checked/);
  expect(stderr).toMatch(/\[shop\]: .*directory/);
  expect(code).toBe(0);
});

it("does not serve a ConfigMap's manifest as an empty policy", async () => {
  const file = join(await temporaryDirectory(), 'input.yaml');
  writeFileSync(file, stringify(configMap({ 'shop.yaml': domain('day') })));
  const ports = ['--http-port', '0', '--grpc-port', '0', '--admin-port', '0'];
  expect(await runWeir(['serve', '--policy', file, ...ports])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('mount it'),
  });
});
