import { describe, expect, it } from 'vitest';
import { attributesOf } from '../../src/request/forwarded.js';
import { identify } from '../../src/request/request.js';
import { policyOf, testEngine } from '../support/engine.js';
import { startReplica } from '../support/replica.js';

const read = (identity, peer, headers) => attributesOf({ peer, headers }, policyOf({ identity }).identity);

it.each([
  ['203.0.113.9', '1.1.1.1', '203.0.113.9'],
  ['10.0.0.1', undefined, '10.0.0.1'],
  ['10.0.0.1', '1.1.1.1, 203.0.113.9,10.0.0.2', '203.0.113.9'],
  ['::ffff:10.0.0.1', '203.0.113.9:4711', '203.0.113.9'],
  ['10.0.0.1', '[2001:DB8::1]:443', '2001:db8::1'],
  ['10.0.0.1', 'fe80::1%eth0', 'fe80::1'],
  ['10.0.0.1', '::ffff:cb00:7109', '203.0.113.9'],
  ['10.0.0.1', '10.0.0.3, 10.0.0.2', '10.0.0.3'],
  ['10.0.0.1', '10.0.0.3, nonsense', 'unknown'],
  ['10.0.0.1', '1.1.1.1,', 'unknown'],
  ['10.0.0.1', '010.0.0.1', 'unknown'],
  [undefined, '203.0.113.9', '203.0.113.9'],
])('from the peer %s with X-Forwarded-For %j, the client is %s', (peer, forwardedFor, client) => {
  expect(read({ trustedProxies: ['10.0.0.0/8'] }, peer, { 'x-forwarded-for': forwardedFor }).ip.text).toBe(client);
});

it('reads the tier header only when the policy names one', () => {
  const headers = { 'x-tier': 'pro', 'x-user-id': 'u', 'x-api-key': 'k' };
  expect(read({}, '::1', headers)).toMatchObject({ user: 'u', apiKey: 'k', tier: undefined });
  expect(read({ tierHeader: 'X-Tier' }, '::1', headers).tier).toBe('pro');
});

it('reads a bearer token as the API key', () => {
  const identity = { apiKeyHeader: 'Authorization' };
  expect(read(identity, '::1', { authorization: 'bearer  abc' }).apiKey).toBe('abc');
  expect(read(identity, '::1', { authorization: 'Basic abc' }).apiKey).toBeUndefined();
});

describe('the client', () => {
  const counted = (identity, peer, headers, more?) => {
    const policy = policyOf({ identity });
    return identify(attributesOf({ peer, headers, ...more }, policy.identity), policy.identity).ip;
  };

  it.each([
    ['64:ff9b::203.0.113.9', '203.0.113.9'],
    ['64:ff9b::cb00:710a', '203.0.113.10'],
    ['::ffff:0:203.0.113.9', '203.0.113.9'],
    ['::203.0.113.9', '203.0.113.9'],
    ['::cb00:7109', '203.0.113.9'],
    ['2001:0:4136:e378:8000:63bf:34ff:8ef6', '203.0.113.9'],
    ['2002:cb00:7109:1::1', '203.0.113.9'],
    ['64:ff9b:1::cb00:7109', '64:ff9b:1::cb00:7109'],
    ['::ffff:203.0.113.9:4711', '203.0.113.9'],
    ['[64:ff9b::cb00:7109]:4711', '203.0.113.9'],
    ['2001:db8:1:2:3:4:5:6:443', '2001:db8:1:2::/64'],
    ['2001:db8::6:46532', '2001:db8::/64'],
    ['"203.0.113.9"', '203.0.113.9'],
    ['203.0.113.9, unix:', '203.0.113.9'],
    ['::1', '::/64'],
  ])('written as %s counts as %s', (written, subject) => {
    expect(counted({}, '127.0.0.1', { 'x-forwarded-for': written })).toBe(subject);
  });

  it('behind NAT64 lies in its IPv4 ranges, and in the prefix; the prefix holds no other IPv4 client', async () => {
    const rules = ['203.0.113.0/24', '64:ff9b::/96'].map((ip, index) => ({
      name: `r${index}`,
      match: { ip },
      limit: '1/s',
    }));
    const { applying } = testEngine({ rules });
    expect(await applying({ ip: '64:ff9b::cb00:7109' })).toEqual(['r0', 'r1']);
    expect(await applying({ ip: '203.0.113.9' })).toEqual(['r0']);
  });

  it.each([
    ['for=203.0.113.9', '203.0.113.9'],
    ['for=1.1.1.1, proto=https;For="203.0.113.9:4711";by=10.0.0.1, for=10.0.0.2', '203.0.113.9'],
    ['for="[2001:db8::1]:_hidden"', '2001:db8::/64'],
    ['for="1.1.1.1, for=203.0.113.9', '203.0.113.9'],
    ['for=203.0.113.9;host="a,for=1.1.1.1"', '203.0.113.9'],
    ['host="a\\";for=1.1.1.1,";for=203.0.113.9', '203.0.113.9'],
    ['for=1.1.1.1, for=_hidden', 'unknown'],
    ['for=1.1.1.1, proto=https', 'unknown'],
  ])('in Forwarded: %s is %s', (forwarded, subject) => {
    const identity = { clientAddressHeader: 'Forwarded', trustedProxies: '10.0.0.0/8' };
    expect(counted(identity, '10.0.0.1', { forwarded, 'x-forwarded-for': '2.2.2.2' })).toBe(subject);
  });

  it('in another header is believed only from a trusted peer', () => {
    const identity = { clientAddressHeader: 'CF-Connecting-IP', trustedProxies: '10.0.0.0/8' };
    const headers = { 'cf-connecting-ip': '203.0.113.9', 'x-forwarded-for': '2.2.2.2' };
    expect(['10.0.0.1', '192.0.2.1'].map((peer) => counted(identity, peer, headers))).toEqual([
      '203.0.113.9',
      '192.0.2.1',
    ]);
  });

  it.each([
    [0, '192.0.2.1', '192.0.2.1'],
    [1, '192.0.2.1', '192.0.2.2'],
    [2, '192.0.2.1', '203.0.113.9'],
    [2, undefined, '203.0.113.9'],
    [9, '192.0.2.1', '1.1.1.1'],
  ])('with %i trusted hops, from %s, is %s', (trustedHops, peer, subject) => {
    const headers = { 'x-forwarded-for': '1.1.1.1, 203.0.113.9, 10.0.0.5, 192.0.2.2' };
    expect(counted({ trustedHops, trustedProxies: '10.0.0.0/8' }, peer, headers)).toBe(subject);
  });

  it('is found although Envoy lists its peer twice', () => {
    const headers = { 'x-forwarded-for': '1.1.1.1,203.0.113.9,192.0.2.1' };
    expect(counted({ trustedHops: 1 }, '192.0.2.1', headers, { mayListPeer: true })).toBe('203.0.113.9');
  });
});

it('counts each ignored forwarding header, and names the setting once', async () => {
  const { runtime, metric, log } = await startReplica({ rules: [] });
  const ask = (peer, headers) => runtime.checks.checkAndWait(runtime.checks.attributesOf({ peer, headers }), 1000);
  await ask('127.0.0.1', { 'x-forwarded-for': '203.0.113.9', forwarded: 'for=203.0.113.9' });
  await ask('192.0.2.1', {});
  expect(log()).toBe('');

  for (const peer of ['192.0.2.1', '192.0.2.2']) await ask(peer, { 'x-forwarded-for': '203.0.113.9' });
  for (const peer of ['127.0.0.1', '::1']) await ask(peer, { 'cf-connecting-ip': '203.0.113.9' });
  // The gateway names its own peer, which is the client only in the first case.
  for (const hop of ['203.0.113.9', '10.0.0.1'])
    await ask('127.0.0.1', { 'x-forwarded-for': hop, 'cf-connecting-ip': '203.0.113.9' });
  expect(await metric('weir_ignored_forwarding_headers_total')).toBe(5);
  expect(log().split('\n')).toEqual([
    expect.stringMatching(/x-forwarded-for header from 192.0.2.1.*identity.trustedProxies/),
    expect.stringContaining('set identity.clientAddressHeader to cf-connecting-ip'),
  ]);
});
