import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { createLimiter } from '../../src/index.js';
import { onCleanUp, temporaryDirectory } from '../support/cleanup.js';
import { countAllowed, oneRule, testEngine } from '../support/engine.js';
import { eventually } from '../support/eventually.js';

it("holds a thousand addresses with one fingerprint to that rule's limit", async () => {
  const rules = [
    { name: 'per-ip', by: 'ip', limit: '10/min' },
    { name: 'botnet', by: 'fingerprint', limit: '100/min' },
  ];
  const { check } = testEngine({ rules });
  const headers = { 'User-Agent': 'bot/1', 'Accept-Language': 'en' };
  expect(
    await countAllowed(1000, (index) =>
      check({ ip: `10.0.${index >> 8}.${index & 255}`, headers: { ...headers, other: `${index}` } }),
    ),
  ).toBe(100);
  expect((await check({ ip: '10.0.0.1', headers: { ...headers, 'accept-encoding': 'br' } })).allowed).toBe(true);
});

it('takes the headers that the policy names, and counts clients that send none of them together', async () => {
  const { passing } = testEngine({
    identity: { fingerprintHeaders: ['X-JA4'] },
    ...oneRule('1/min', { by: 'fingerprint' }),
  });
  const inputs = [
    { 'x-ja4': 'a' },
    { 'x-ja4': 'a', 'user-agent': 'b' },
    {},
    { 'user-agent': 'b' },
    undefined,
    undefined,
  ];
  const passed = [];
  for (const headers of inputs) passed.push(await passing(1, { headers }));
  expect(passed).toEqual([1, 0, 1, 0, 1, 1]);
});

it('reads ranges from a file as people save it, follows it, and names a bad line', async () => {
  const directory = await temporaryDirectory();
  const [policy, ranges] = ['policy.yaml', 'hosting.txt'].map((name) => join(directory, name));
  writeFileSync(policy, 'rules: [{ name: hosting, match: { ip: [192.0.2.1, { file: hosting.txt }] }, limit: 1/s }]');
  const many = Array.from({ length: 5000 }, (_, index) => `10.${index >> 7}.${(index & 127) * 2}.0/24`);
  writeFileSync(
    ranges,
    Buffer.from(
      ['\ufeff# clouds', '', ' 2001:DB8::/32 # six', '"198.51.100.0/24",somewhere', ...many].join('\r\n'),
      'utf16le',
    ),
  );
  const limiter = createLimiter({ policy });
  onCleanUp(limiter.close);
  const listed = async (ip) => (await limiter.check({ ip, dryRun: true })).rule === 'hosting';
  expect(
    await Promise.all(['192.0.2.1', '2001:db8::9', '198.51.100.7', '10.20.4.255', '10.20.5.0'].map(listed)),
  ).toEqual([true, true, true, true, false]);

  writeFileSync(ranges, '10.20.5.0/24\n');
  await eventually(() => listed('10.20.5.0'));
  await limiter.close();
  for (const [text, message] of [
    ['10.0.0.0/8\nnonsense', 'rules[0].match: hosting.txt: line 2: not an address'],
    ['', 'has no ranges'],
  ]) {
    writeFileSync(ranges, text);
    expect(() => createLimiter({ policy })).toThrow(message);
  }
});
