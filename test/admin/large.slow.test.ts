import { writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { parse, stringify } from 'yaml';
import { adminOf } from '../support/admin.js';
import { eventually } from '../support/eventually.js';
import { metricValue } from '../support/metrics.js';
import { startWeir } from '../support/weir.js';

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const policyOf = (limit, more = {}) => ({
  ...more,
  rules: times(1500, (index) => ({ name: `r${index}`, match: { path: [`/${index}`, '/all'] }, by: 'user', limit })),
});
const weir = await startWeir({ policy: policyOf('1/hour', { signals: { errors: { errors: 0.5 } } }) });
const admin = adminOf(weir);

it('lists the rules a page at a time, or all at once', async () => {
  const namesIn = async (query) => {
    const { rules, total } = (await admin('GET', `rules${query}`)).body;
    return [total, rules.map(({ name }) => name)];
  };
  expect(await namesIn('')).toEqual([1500, times(1500, (index) => `r${index}`)]);
  expect(await namesIn('?offset=1498&limit=5')).toEqual([1500, ['r1498', 'r1499']]);
  expect(await namesIn('?filter=R149&offset=1&limit=2')).toEqual([11, ['r1490', 'r1491']]);
  expect((await admin('GET', 'rules?limit=-1')).body.message).toBe('limit: must be a whole number, 0 or more');
});

it('shows and resets a subject that every rule counts', async () => {
  const used = ({ body }) => body.usage.filter(({ used }) => used === 1).length;
  await weir.check({ user: 'a', path: '/all' });
  expect(used(await admin('GET', 'subjects/user/a'))).toBe(1500);
  expect(used(await admin('POST', 'subjects/user/a/reset'))).toBe(0);
  expect(metricValue(await weir.metrics(), 'weir_decisions_total', { outcome: 'allowed' })).toBe(1500);
});

it('takes, shows and exports a large rule, and names the line of its problem', async () => {
  const overrides = Object.fromEntries(times(2000, (index) => [`secret-${index}`, `${index}/hour`]));
  const rule = { by: 'apiKey', overrides, tighten: 'errors' };
  const refused = await admin('PUT', 'rules/large', stringify({ ...rule, status: 200 }));
  expect(refused.body.problems).toMatchObject([{ line: 2004, key: 'status' }]);

  expect((await admin('PUT', 'rules/large', stringify(rule))).status).toBe(200);
  expect((await weir.check({ apiKey: 'secret-1999' })).body.limit).toBe(1999);
  const [shadowed, exported] = [await admin('PATCH', 'rules/large', { shadow: true }), await admin('GET', 'policy')];
  expect(Object.keys(shadowed.body.spec.overrides)).toHaveLength(2000);
  expect(parse(exported.text).rules.at(-1)).toEqual(shadowed.body.spec);
  expect(shadowed.text + exported.text).not.toContain('secret-');
});

it('answers by the whole old policy while it reads a new one, and says what no longer fits', async () => {
  const limitsNow = async () => {
    const { limits } = (await weir.check({ user: 'b', path: '/all', dryRun: true })).body;
    return [...new Set(limits.map(({ limit }) => limit))].join();
  };
  writeFileSync(weir.policyFile, stringify(policyOf('2/hour')));
  const seen = new Set([await limitsNow()]);
  await eventually(async () => seen.add(await limitsNow()).has('2'), 25_000);
  expect([...seen]).toEqual(['1', '2']);
  expect(metricValue(await weir.metrics(), 'weir_admin_rules_rejected')).toBe(1);
});
