import { describe, expect, it } from 'vitest';
import { stringify } from 'yaml';
import { testEngine } from '../support/engine.js';
import { rateLimit, routeGroup, routes } from '../support/kubernetes-objects.js';

const fromFile = (...objects) => testEngine(objects.map((object) => stringify(object)).join('---\n'));
const call = (caller, more = {}, destination = 'Service/default/shop') => ({
  labels: { source: `deployment/default/${caller}`, destination },
  ...more,
});

it('passes one request in six seconds at 10r/m, denies with 503, and leaves an unlisted caller free', async () => {
  const { clock, check, passing } = fromFile(rateLimit('one', { from: ['Deployment/a'] }));
  const passed = [];
  for (let second = 0; second < 19; second++, clock.now += 1000) if (await passing(1, call('a'))) passed.push(second);
  expect(passed).toEqual([0, 6, 12, 18]);
  expect(await check(call('a'))).toMatchObject({ status: 503, rule: 'smi/default/one', retryAfter: 5 });
  expect(await passing(20, call('b'))).toBe(20);
});

it('does not take HEAD for GET', async () => {
  const group = routeGroup('g', [{ name: 'get', methods: ['GET'] }]);
  const { passing } = fromFile(group, rateLimit('one', { rules: routes('g', 'get') }));
  expect(await passing(3, call('a', { method: 'HEAD' }))).toBe(3);
});

it('divides the rate, but not the burst, among distinct sources', async () => {
  const { passing, check } = fromFile(
    rateLimit('two', { from: ['Deployment/a', 'Deployment/b', 'Deployment/default/a'], burst: 2, delay: 'nodelay' }),
  );
  expect([await passing(9, call('a')), await passing(9, call('b'))]).toEqual([3, 3]);
  expect((await check(call('a'))).retryAfter).toBe(12);
});

it('gives unlisted callers one shared default, which a listed caller never falls to', async () => {
  const { passing } = fromFile(
    rateLimit('default', {}),
    rateLimit('listed', { from: ['Deployment/a'], rules: routes('g', 'get') }),
    routeGroup('g', [{ name: 'get', methods: ['GET'] }]),
  );
  expect([await passing(3, call('b')), await passing(3, call('c'))]).toEqual([1, 0]);
  expect([await passing(3, call('a', { method: 'POST' })), await passing(3, call('a', { method: 'GET' }))]).toEqual([
    3, 1,
  ]);
});

it.each([
  [{ burst: 0 }, [0, 'denied', 'denied', 'denied']],
  [{ burst: 2 }, [0, 1000, 2000, 'denied']],
  [{ burst: 2, delay: 1 }, [0, 0, 1000, 'denied']],
  [{ burst: 2, delay: '9' }, [0, 0, 0, 'denied']],
  [{ burst: 2, delay: 'nodelay' }, [0, 0, 0, 'denied']],
])('at 1r/s with %j, four requests at once wait %j', async (spec, waits) => {
  const { check } = fromFile(rateLimit('r', { rate: '1r/s', ...spec }));
  const replies = await Promise.all(waits.map(() => check(call('a'))));
  expect(replies.map(({ allowed, delayMs }) => (allowed ? delayMs : 'denied'))).toEqual(waits);
});

describe('routes', () => {
  const group = routeGroup('g', [
    { name: 'prefix', pathRegex: '/metrics|/stats', methods: ['*'] },
    { name: 'map', headers: { 'X-Demo': 'hello' } },
    { name: 'list', headers: [{ 'x-a': '^1$' }, { 'x-b': '2' }] },
    { name: 'any', pathRegex: '*' },
  ]);

  it.each([
    [['prefix'], { path: '/metrics2?x' }, { path: '/a/stats' }],
    [['map'], { headers: { 'x-demo': 'oh hello there' } }, { headers: { 'x-demo': 'hi' } }],
    [['list', 'map'], { headers: { 'x-a': '1', 'x-b': '2' } }, { headers: { 'x-a': '1' } }],
  ])('%j limit %j, and not %j', async (names, limited, free) => {
    const { applying } = fromFile(group, rateLimit('r', { rules: routes('g', ...names) }));
    expect([await applying(call('a', limited)), await applying(call('a', free))]).toEqual([['smi/default/r'], []]);
  });

  it('are all of the group where none is named', async () => {
    expect(
      await fromFile({ kind: 'List', items: [group, rateLimit('r', { rules: routes('g') })] }).applying(call('a')),
    ).toHaveLength(1);
  });
});

it.each(['shop', 'SHOP.default:80', 'shop.default.svc.cluster.local.'])(
  'finds the Service behind the host %s',
  async (host) => {
    const { applying } = fromFile(rateLimit('r', {}));
    expect(await applying({ host, labels: { source: 'Pod/default/x' } })).toHaveLength(1);
    expect(await applying({ host: 'shop.default.example.com' })).toEqual([]);
  },
);

it.each([
  [{ rate: '10r/,' }, 'spec.rate: "10r/,": write a rate such as'],
  [{ rate: '0r/s' }, 'must be a whole number from 1'],
  [{ rate: `${'9'.repeat(30)}r/s` }, 'must be a whole number from 1'],
  [{ delay: -1 }, 'must be a whole number, or nodelay'],
  [{ to: 'CronJob/x' }, 'spec.destination.kind'],
  [{ rules: routes('absent') }, 'the HTTPRouteGroup default/absent is missing'],
  [{ rules: routes('g', 'other') }, 'has no match named "other"'],
  [
    { from: ['Deployment/b', 'Deployment/a'] },
    'spec: the older RateLimit default/first already limits Deployment/default/a',
  ],
])('names what is wrong with %j', (spec, message) => {
  expect(() =>
    fromFile(
      rateLimit('first', { from: ['Deployment/a'] }),
      routeGroup('g', [{ name: 'm' }]),
      rateLimit('second', spec),
    ),
  ).toThrow(message);
});
