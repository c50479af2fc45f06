import { expect, it } from 'vitest';
import { toResult } from '../../src/api/limiter.js';
import { callerSubject } from '../../src/policy/subject.js';
import { headersOfLines, headersOfMessage } from '../../src/request/headers.js';
import { sha256 } from '../../src/request/request.js';
import { oneRule, testEngine } from '../support/engine.js';

/** Takes header lines such as `x-api-key: a`. */
function gateway(policy) {
  const { checks, engine } = testEngine(policy);
  const read = (lines, known?) =>
    checks.attributesOf({ peer: '192.0.2.1', known, ...headersOfLines(lines.map((line) => line.split(/: (.*)/))) });
  const ask = async (...lines) => toResult(checks, await engine.check(read(lines)));
  const passes = async (...requests) => {
    const results = [];
    for (const lines of requests) results.push((await ask(...[lines].flat())).allowed);
    return results;
  };
  return { engine, read, ask, passes };
}

it.each([
  [
    'apiKey',
    {},
    'x-api-key: a',
    [['x-api-key: b', 'x-api-key: a'], 'x-api-key: c,a', 'x-api-key: a, d', 'x-api-key: a  '],
  ],
  ['user', {}, 'x-user-id: a', [['x-user-id: b', 'x-user-id: a'], 'x-user-id: c,a', 'x-user-id: a,']],
  ['user', {}, 'x-user-id: CN=a,O=b', [['x-user-id: CN=a,O=b', 'x-user-id: C=1']]],
  [
    'apiKey',
    { apiKeyHeader: 'authorization' },
    'authorization: Bearer a',
    [['authorization: Bearer b', 'authorization: Bearer a'], 'authorization: Basic c,bearer  a'],
  ],
  ['header.x-tenant', {}, 'x-tenant: a', [['x-tenant: b', 'x-tenant: a'], Array(3).fill('x-tenant: a')]],
  ['header.x-api-key', {}, 'x-api-key: a', ['x-api-key: b,a']],
])('by %s with %j, after %j, no repeat passes', async (by, identity, first, repeats) => {
  const { passes } = gateway({ identity, ...oneRule('1/hour', { by }) });
  expect(await passes(first, ...repeats)).toEqual([true, ...repeats.map(() => false)]);
});

it.each([
  ['user', 'x-user-id: Doe, Jane', 'x-user-id: Doe, John'],
  ['user', 'x-user-id: CN=a,O=Shop\\, Inc.', 'x-user-id: CN=b,O=Shop\\, Inc.'],
  ['header.accept-language', 'accept-language: de,en', 'accept-language: fr,en'],
  ['header.cookie', ['cookie: theme=dark', 'cookie: id=a'], ['cookie: theme=dark', 'cookie: id=b']],
])('by %s, %j and %j stay apart', async (by, one, other) => {
  expect(await gateway(oneRule('1/hour', { by })).passes(one, other, one)).toEqual([true, true, false]);
});

it('escapes no match and no block, and earns no exemption', async () => {
  const { engine, passes } = gateway({
    exempt: { headers: { 'x-plan': 'staff' } },
    ...oneRule('0/hour', { match: { headers: { 'x-plan': 'free' } } }),
  });
  engine.settingsTable.set(callerSubject('apiKey', sha256('blocked')), { block: {} });
  const requests = [
    ['x-plan: a', 'x-plan: free'],
    ['x-plan: staff', 'x-plan: free'],
    'x-api-key: a,blocked',
    'x-api-key: a,b',
  ];
  expect(await passes(...requests)).toEqual([false, false, false, true]);
});

it('charges a counter that the values share once, under the stricter tier', async () => {
  const { ask } = gateway({
    tiers: { pro: { apiKeys: 'a' } },
    ...oneRule('2/hour', { by: 'ip', penalty: '1min', tiers: { pro: ['9/hour', '5/day'] } }),
  });
  for (const [index, keys] of ['a,b', 'b,a'].entries()) {
    const { limits } = await ask(`x-api-key: ${keys}`);
    expect(limits.map(({ limit, remaining }) => [limit, remaining])).toEqual(
      [2, 5].map((size) => [size, size - index - 1]),
    );
  }
});

it('denies more than 16 combinations, unless they are of a header that nothing reads', async () => {
  const { ask } = gateway(oneRule('9/hour', { by: 'apiKey' }));
  const lines = (name, count) => Array.from({ length: count }, (_, index) => `${name}: ${index}`);
  expect(await ask(...lines('x-api-key', 4), ...lines('x-user-id', 4), ...lines('via', 99))).toMatchObject({
    status: 200,
  });
  expect(await ask(...lines('x-api-key', 17))).toMatchObject({ status: 400, error: 'ambiguous_request' });
});

it('leaves the user that an application names as it is', () => {
  const { user, alternatives } = gateway({}).read(['x-user-id: a', 'x-user-id: b'], { user: 'shop,alice' });
  expect({ user, alternatives }).toEqual({ user: 'shop,alice', alternatives: undefined });
});

it('prefers a header that the application has set to the lines that were sent', () => {
  const rawHeaders = ['X-User-Id', 'a', 'x-user-id', 'b', 'Authorization', 'c', 'Authorization', 'd'];
  const { headers, repeated } = headersOfMessage({ rawHeaders, headers: { 'x-user-id': '山田', authorization: 'c' } });
  expect(headers['x-user-id']).toBe('山田');
  expect([...repeated]).toEqual([['authorization', ['c', 'd']]]);
});

it('keeps the override of a user whose name has a comma', async () => {
  const { passes } = gateway(oneRule('9/hour', { by: 'user', overrides: { 'acme,7': '0/hour' } }));
  expect(await passes('x-user-id: acme,7', 'x-user-id: acme')).toEqual([false, true]);
});

it('denies no exempt path for its repeats, and nothing for the sake of a shadow rule', async () => {
  const many = (name) => Array.from({ length: 17 }, (_, index) => `${name}: ${index}`);
  const { engine, read } = gateway({
    exempt: [{ path: '/health' }, { user: '0' }],
    ...oneRule('9/hour', { by: 'header.x-tag', shadow: true }),
  });
  const allows = async (path, lines) => (await engine.check({ ...read(lines), path })).allowed;
  expect(await allows('/a', many('x-tag'))).toBe(true);
  expect(await allows('/health', many('x-user-id'))).toBe(true);
  expect(await allows('/a', many('x-user-id'))).toBe(false);
});

it('reads UTF-8 beside a stray byte', () => {
  const sent = `${Buffer.from('clé €😀').toString('latin1')},\xff\xe2\x82`;
  expect(headersOfMessage({ headers: { a: sent }, rawHeaders: ['a', sent] }).headers.a).toBe('clé €😀,ÿâ\x82');
});
