import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { selectClaims } from '../../src/engine/select.js';
import { identify, sha256 } from '../../src/request/request.js';
import { MemoryStore } from '../../src/store/memory/memory-store.js';
import { NOON, oneRule, policyOf, testEngine } from '../support/engine.js';

const matches = async (match, input) => (await testEngine(oneRule('1/s', { match })).applying(input)).length === 1;

describe('match', () => {
  it.each([
    [{ method: ['get', 'HEAD'] }, { method: 'Get' }, { method: 'POST' }],
    [{ host: 'API.example.com' }, { host: 'api.EXAMPLE.com.:443' }, { host: 'example.com' }],
    [{ path: '/users/:id' }, { path: '/users/7?x=1' }, { path: '/users/7/posts' }],
    [{ path: '/api/*' }, { path: '/api' }, { path: '/apiary' }],
    [{ path: '/v1*' }, { path: '/v1beta/x' }, { path: '/v2' }],
    [{ path: '/*' }, { path: '/' }, {}],
    [{ path: '/café' }, { path: '/caf%C3%A9' }, { path: '/cafe' }],
    [{ pathRegex: '^/Reports/$' }, { path: '/reports' }, { path: '/reports/7' }],
    [{ ip: ['10.0.0.0/8', '2001:db8::/32'] }, { ip: '::ffff:10.1.2.3' }, { ip: '11.0.0.0' }],
    [{ ip: '2001:db8::/32' }, { ip: '2001:DB8:1::1' }, { ip: '2001:db9::1' }],
    [{ user: 'a', tier: 'default' }, { user: 'a' }, { user: 'a', tier: 'pro' }],
    [
      { headers: { 'X-Env': ['a', { regex: '^b+$' }] } },
      { headers: { 'x-ENV': 'bb' } },
      { headers: { 'x-env': 'ab' } },
    ],
    [{ labels: { plan: 'free' } }, { labels: { plan: 'free' } }, { labels: { Plan: 'free' } }],
    [{ missing: ['user', 'label.constructor'] }, { user: '', labels: {} }, { user: 'a' }],
    [[{ user: 'a' }, { method: 'PUT' }], { method: 'PUT' }, { user: 'b' }],
  ])('%j', async (match, fitting, other) => {
    expect(await matches(match, fitting)).toBe(true);
    expect(await matches(match, other)).toBe(false);
  });

  it.each([
    '/LOGIN',
    '/login/',
    '//login',
    '/./login',
    '/x/../login',
    '/%6cogin',
    '/x/%2e%2E/login',
    '/login?a#b',
    'http://h/login',
  ])('limits %s as /login', async (path) => expect(await matches({ path: '/login' }, { path })).toBe(true));

  it('finishes a regex that would backtrack for ever', async () => {
    expect(await matches({ pathRegex: '^/(a+)+$' }, { path: `/${'a'.repeat(5000)}!` })).toBe(false);
  });
});

describe.each(['exempt', 'except'])('%s', (key) => {
  const free = [{ path: ['/health', '/static/*'] }, { pathRegex: '^/docs/' }];
  const { applying } = testEngine(
    key === 'exempt' ? { exempt: free, ...oneRule('1/s') } : oneRule('1/s', { except: free }),
  );

  it.each(['/health', '/health?full', '/static/a/b.css', '/docs/a%20b'])('frees %s', async (path) => {
    expect(await applying({ path })).toEqual([]);
  });

  it.each([
    '/HEALTH',
    '/admin/../health',
    '/static/../admin',
    '/static/%2e%2e/admin',
    '/static/..%2Fadmin',
    '/static/..;/admin',
    '/static/..\\admin',
    '/static/%252e%252e/admin',
    '/health#/../admin',
    '/docs/../admin',
  ])('does not free %s', async (path) => expect(await applying({ path })).toEqual(['rule']));
});

describe('by', () => {
  it('does not apply without its attribute', async () => {
    const reply = await testEngine(oneRule('1/s', { by: ['user', 'ip'] })).check({ user: 'a' });
    expect(JSON.parse(JSON.stringify(reply))).toEqual({
      allowed: true,
      delayMs: 0,
      degraded: false,
      limits: [],
      status: 200,
      headers: {},
    });
  });

  it('keeps a user and an address of equal text apart', async () => {
    const { passing } = testEngine(oneRule('1/s', { by: { firstOf: ['user', 'ip'] } }));
    expect(await passing(2, { user: '1.2.3.4', ip: '1.2.3.4' })).toBe(1);
    expect(await passing(2, { ip: '1.2.3.4' })).toBe(1);
  });

  it('counts IPv6 by its prefix', async () => {
    const { passing } = testEngine(oneRule('1/s', { by: 'ip' }));
    expect(await passing(1, { ip: '2001:db8:0:1::1' })).toBe(1);
    expect(await passing(1, { ip: '2001:db8:0:1:ffff::2' })).toBe(0);
    expect(await passing(1, { ip: '2001:db8:0:2::1' })).toBe(1);
  });

  it('counts an endpoint by the pattern that matched', async () => {
    const { passing } = testEngine(oneRule('1/s', { by: 'endpoint', match: { path: ['/a/:id', '/b'] } }));
    expect([
      await passing(1, { path: '/a/1' }),
      await passing(1, { path: '/a/2' }),
      await passing(1, { path: '/b' }),
    ]).toEqual([1, 0, 1]);
  });

  it('never gives distinct values one counter', async () => {
    const unit = fc.constantFrom(
      'a',
      ',',
      '=',
      '%',
      '2c',
      '{',
      '}',
      ':',
      '#',
      'é',
      '\ud800',
      '\ud801',
      '\n',
      ',label.b=',
      'x'.repeat(40),
    );
    const value = fc.string({ unit, minLength: 1, maxLength: 3 });
    const { check } = testEngine(oneRule('1/s', { by: ['user', 'label.b'] }));
    const seen = new Set();
    for (const [user, b] of fc.sample(fc.tuple(value, value), { seed: 3, numRuns: 4000 })) {
      const pair = JSON.stringify([user, b]);
      expect((await check({ user, labels: { b } })).allowed).toBe(!seen.has(pair));
      seen.add(pair);
    }
  });
});

describe('choosing a limit', () => {
  const { check } = testEngine(`
    tiers:
      pro: { users: [007], apiKeys: ["sha256:${sha256('paid')}", plain] }
    rules:
      - name: plans
        by: { firstOf: [user, apiKey, ip] }
        limit: 60/min
        tiers: { pro: 1000/min, enterprise: unlimited, anonymous: 5/min }
        overrides: { 1e3: 5000/min, 10.0.0.1: 7/min }`);

  it.each([
    [{ user: 'anyone' }, 60],
    [{ user: '007' }, 1000],
    [{ user: '7' }, 60],
    [{ apiKey: 'paid' }, 1000],
    [{ apiKey: 'plain' }, 1000],
    [{ apiKey: `sha256:${sha256('paid')}` }, 60],
    [{ ip: '10.0.0.2' }, 5],
    [{ ip: '10.0.0.1' }, 7],
    [{ user: '10.0.0.1' }, 60],
    [{ user: '1e3', tier: 'pro' }, 5000],
    [{ user: 'x', tier: 'enterprise' }, undefined],
    [{ user: 'x', tier: 'constructor' }, 60],
  ])('gives %j %s', async (input, limit) => expect((await check(input)).limit).toBe(limit));

  it('keeps the usage across tiers', async () => {
    await check({ user: 'upgrader', cost: 50 });
    expect((await check({ user: 'upgrader', tier: 'pro' })).remaining).toBe(949);
  });
});

it('uses the first rule of a group that applies, and looks past a shadow one', async () => {
  const { applying } = testEngine(`
    rules:
      - { name: trial, group: g, match: { path: /new }, limit: 1/s, shadow: true }
      - { name: free, group: g, match: { path: /free }, limit: unlimited }
      - { name: keyed, group: g, by: apiKey, limit: 1/s }
      - { name: rest, group: g, limit: 1/s }
      - { name: all, limit: 1/s }`);
  expect(await applying({ path: '/free', apiKey: 'k' })).toEqual(['all']);
  expect(await applying({ apiKey: 'k' })).toEqual(['keyed', 'all']);
  expect(await applying({ path: '/new' })).toEqual(['trial', 'rest', 'all']);
});

it('describes the denial with the longest wait, in the style of headers asked for', async () => {
  const { check } = testEngine(`
    headers: { reset: delta, ietf: draft-10 }
    rules:
      - { name: short, limit: 2/s }
      - { name: long, limit: 10/min, cost: 5, status: 503, message: Slow down }`);
  expect(await check()).toMatchObject({ rule: 'short', remaining: 1, reset: NOON / 1000 + 1 });
  await check();
  expect(await check()).toMatchObject({
    status: 503,
    error: 'rate_limit_exceeded',
    message: 'Slow down',
    reset: NOON / 1000 + 60,
    headers: {
      'x-ratelimit-reset': '60',
      'retry-after': '60',
      'ratelimit-policy': '"long";q=10;w=60',
      ratelimit: '"long";r=0;t=60',
    },
  });
});

describe('localBurst', () => {
  it('turns a spike away before the store', async () => {
    let asked = 0;
    const counting = (clock) => {
      const store = new MemoryStore(clock);
      return { decide: (check) => ++asked && store.decide(check) };
    };
    const { passing, check } = testEngine(oneRule('1000/min', { localBurst: { rate: '10/s', burst: 5 } }), counting);
    expect(await passing(50)).toBe(5);
    expect(await check()).toMatchObject({ allowed: false, rule: 'rule', retryAfter: 1 });
    expect(asked).toBe(5);
  });

  it('is not spent by a check that the store denies', async () => {
    const { check } = testEngine(oneRule('3/min', { localBurst: '2/hour' }));
    for (let attempt = 0; attempt < 3; attempt++) expect((await check({ cost: 4 })).limit).toBe(3);
    expect((await check()).allowed).toBe(true);
  });
});

it('finds through its index exactly the rules that a search of all finds', () => {
  const path = fc
    .array(fc.constantFrom('a', 'B', ':id', 'ab'), { maxLength: 3 })
    .map((segments) => `/${segments.join('/')}`);
  const pattern = fc.tuple(path, fc.constantFrom('', '*', '/*', '/')).map((parts) => parts.join(''));
  const word = fc.constantFrom('x', 'y');
  const label = fc.record({ l: fc.oneof(word, fc.constant({ regex: 'x' })) });
  const match = fc.record(
    { path: fc.array(pattern, { minLength: 1, maxLength: 2 }), user: word, labels: label },
    { requiredKeys: [] },
  );
  const rules = fc.array(fc.array(match, { minLength: 1, maxLength: 2 }), { maxLength: 8 });
  const requests = fc.array(fc.record({ path, user: word, labels: fc.record({ l: word }) }), { minLength: 20 });
  const property = fc.property(rules, requests, (matches, inputs) => {
    const policy = policyOf({ rules: matches.map((match, index) => ({ name: `r${index}`, match, limit: '1/s' })) });
    for (const request of inputs.map((input) => identify(input, policy.identity))) {
      const names = (explain?) => selectClaims(policy, request, 1, explain).map(({ rule }) => rule.name);
      expect(names()).toEqual(names(() => {}));
    }
  });
  fc.assert(property, { seed: 4, numRuns: 200 });
});
