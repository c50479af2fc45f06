import { expect, it } from 'vitest';
import { attributesOf } from '../../src/request/forwarded.js';
import { policyOf } from '../support/engine.js';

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
