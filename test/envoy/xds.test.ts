import { copyFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { shouldRateLimit } from '../../src/api/grpc/rate-limit-service.js';
import { readDropIn } from '../../src/envoy/environment.js';
import { requestFromJson } from '../../src/envoy/json.js';
import { createAuthority } from '../support/certificates.js';
import { descriptor } from '../support/domains.js';
import { eventually } from '../support/eventually.js';
import { program } from '../support/programs.js';
import { startReplica } from '../support/replica.js';
import { perYear, resource, startXdsServer, TYPE } from '../support/xds-server.js';

async function subscriber(server, variables = {}, switches = {}) {
  const replica = await startReplica({}, undefined, {}, { isStreamed: true, ...switches });
  const { runtime } = replica;
  const address = { CONFIG_TYPE: 'GRPC_XDS_SOTW', CONFIG_GRPC_XDS_SERVER_URL: `127.0.0.1:${server.port}` };
  await runtime.followXds(readDropIn({ ...address, ...variables }).xds);
  const call = async (domain, ...written) =>
    (
      await shouldRateLimit(
        runtime,
        requestFromJson({ domain, descriptors: written.map((one) => descriptor(one)) }),
        1e4,
      )
    ).response;
  return {
    ...replica,
    call,
    /** What is left of the limit of the last descriptor; or nothing, if it has none. */
    left: async (domain, ...written) => (await call(domain, ...written)).statuses.at(-1).limitRemaining,
    state: () => runtime.admin.status().xds,
    async takes(...resources) {
      server.publish(...resources);
      await eventually(server.isAccepted);
    },
  };
}

const shop = (count) => resource('shop', { key: 'user', limit: perYear(count) });
const blog = resource('blog', { key: 'user', limit: perYear(7) });

it('takes a first configuration, an update and a removal, and keeps its counters throughout', async () => {
  const server = await startXdsServer();
  const { call, left, state, takes, metric, log } = await subscriber(server, {
    CONFIG_GRPC_XDS_NODE_ID: 'envoy-ratelimit',
    CONFIG_GRPC_XDS_NODE_METADATA: 'zone=a=b,stray',
    CONFIG_GRPC_XDS_CLIENT_ADDITIONAL_HEADERS: 'X-Team:edge',
  });
  await eventually(() => server.requests.length === 1 && !state().trouble);
  const node = { id: 'envoy-ratelimit', metadata: { fields: { zone: { stringValue: 'a=b' } } } };
  expect(server.requests).toEqual([{ node, type: TYPE, version: '', nonce: '', error: null }]);
  expect(server.headers[0]['x-team']).toBe('edge');
  await expect(call('shop', 'user=a')).rejects.toMatchObject({ grpcCode: 14 });
  expect(await metric('weir_xds_down')).toBe(1);

  await takes(shop(5), blog);
  expect(server.requests[1]).toMatchObject({ node, version: '1', nonce: '1' });
  expect([await left('shop', 'user=a'), await metric('weir_xds_down')]).toEqual([4, 0]);
  await takes(blog, shop(5));
  expect([state().version, await metric('ratelimit_service_config_load_success')]).toEqual(['2', 1]);
  await takes(shop(10), blog);
  expect(await left('shop', 'user=a')).toBe(8);

  await takes();
  expect(await left('shop', 'user=a')).toBeUndefined();
  expect(await metric('ratelimit_service_rate_limit_shop_domain_not_found')).toBe(1);
  expect(log()).toContain('named a domain that no configuration has');
  await takes(shop(10));
  expect(await left('shop', 'user=a')).toBe(7);
});

const limited = (key, more = {}) => ({ key, limit: perYear(1), ...more });

it.each([
  ['invalid', 'domain: is empty', resource('', limited('a'))],
  ['invalid', 'descriptors[0].key: is empty', resource('x', limited(''))],
  ['invalid', 'another file or resource has this domain', shop(1)],
  ['invalid', 'repeats the descriptor x.a', resource('x', limited('a'), limited('a'))],
  ['invalid', 'unknown value', resource('x', { key: 'a', limit: { unit: 9, count: 1 } })],
  ['invalid', 'exactly one of', resource('x', { key: 'a', limit: { unit: 1, unlimited: true } })],
  ['invalid', 'replace itself', resource('x', { key: 'a', limit: { unit: 1, name: 'n', replaces: [{ name: 'n' }] } })],
  ['undecodable', 'not a RateLimitConfig', { type: TYPE, value: Buffer.of(0x1a, 0x7f) }],
  ['undecodable', 'its type is other', { ...blog, type: 'other' }],
])('refuses a whole response as %s: %s', async (reason, cause, bad) => {
  const server = await startXdsServer();
  const { left, state, takes, metric, log } = await subscriber(server);
  await takes(shop(5));
  server.publish(shop(100), bad);
  await eventually(() => server.requests.length === 3);
  expect(server.requests[2]).toMatchObject({
    version: '1',
    nonce: '2',
    error: { message: expect.stringContaining(cause) },
  });
  expect(await left('shop', 'user=a')).toBe(4);
  expect(log()).toContain(cause);
  expect(state()).toMatchObject({ version: '1', refusal: expect.stringContaining(cause) });
  expect([await metric('weir_xds_refusals_total', { reason }), await metric('weir_policy_stale')]).toEqual([1, 1]);
});

it('says once that it refuses, pauses before it refuses again, and then takes the mended configuration', async () => {
  const server = await startXdsServer();
  const { left, takes, metric, log } = await subscriber(server);
  server.publish(resource('x', limited('')));
  await eventually(() => server.requests.length === 2);
  await takes(shop(5));
  expect(server.requests.map(({ version, error }) => [version, error !== null])).toEqual([
    ['', false],
    ['', true],
    ['', true],
    ['2', false],
  ]);
  expect(log().match(/Kept the old rules/g)).toHaveLength(1);
  expect([await left('shop', 'user=a'), await metric('weir_policy_stale')]).toEqual([4, 0]);
});

it('notices that the server has gone back to the accepted version', async () => {
  const server = await startXdsServer();
  const { takes, state } = await subscriber(server);
  await takes(shop(5));
  server.publish(resource('x', limited('')));
  await eventually(() => server.requests.length === 3);
  server.rollBack(shop(5));
  await eventually(() => state().refusal === undefined);
});

it('names the setting when a configuration is too large', async () => {
  const server = await startXdsServer();
  const { takes, metric, log, state } = await subscriber(server, { XDS_CLIENT_MAX_MSG_SIZE_IN_BYTES: '300' });
  server.publish(resource('x', limited('a'.repeat(300))));
  await eventually(() => server.headers.length >= 2);
  expect(log()).toContain('over 300 bytes; raise XDS_CLIENT_MAX_MSG_SIZE_IN_BYTES');
  await takes(shop(5));
  expect([await metric('weir_xds_refusals_total', { reason: 'too_large' }), state().refusal]).toEqual([1, undefined]);
});

it('keeps its rules while the server is away, and takes a new version 1 after its restart', async () => {
  const first = await startXdsServer();
  const { left, state, takes, metric } = await subscriber(first);
  await takes(shop(5));
  first.stop();
  await eventually(() => state().trouble !== undefined);
  expect([await left('shop', 'user=a'), await metric('weir_xds_down')]).toEqual([4, 1]);

  const second = await startXdsServer({ port: first.port });
  second.publish(shop(50));
  await eventually(second.isAccepted);
  expect(second.requests[0]).toMatchObject({ version: '', nonce: '' });
  expect([await left('shop', 'user=a'), await metric('weir_xds_down')]).toEqual([48, 0]);
});

it.skipIf(!program('openssl'))('uses mutual TLS, checks the name, and reads renewed certificates', async () => {
  const pairFrom = (authority) =>
    Promise.all(['DNS:envoy-gateway', 'DNS:*.system'].map((name) => authority.issue(name)));
  const [[old, ours], [renewed, next]] = await Promise.all([
    createAuthority().then(pairFrom),
    createAuthority().then(pairFrom),
  ]);
  const first = await startXdsServer({ pem: old.pem });
  const tls = {
    CONFIG_GRPC_XDS_SERVER_USE_TLS: 'true',
    CONFIG_GRPC_XDS_SERVER_TLS_SAN: 'envoy-gateway',
    CONFIG_GRPC_XDS_SERVER_TLS_CACERT: ours.files.ca,
    CONFIG_GRPC_XDS_CLIENT_TLS_CERT: ours.files.cert,
    CONFIG_GRPC_XDS_CLIENT_TLS_KEY: ours.files.key,
  };
  await expect(subscriber(first, { ...tls, CONFIG_GRPC_XDS_CLIENT_TLS_KEY: '/none' })).rejects.toThrow('/none');
  const misnamed = await subscriber(first, { ...tls, CONFIG_GRPC_XDS_SERVER_TLS_SAN: 'other' });
  await eventually(() => expect(misnamed.state().trouble).toMatch(/altnames/));
  await misnamed.runtime.close();

  const { left, takes } = await subscriber(first, tls);
  await takes(shop(5));
  first.stop();
  const second = await startXdsServer({ port: first.port, pem: renewed.pem });
  second.publish(shop(9));
  for (const part of ['ca', 'cert', 'key']) copyFileSync(next.files[part], ours.files[part]);
  await eventually(second.isAccepted);
  expect(await left('shop', 'user=a')).toBe(8);
});

const route = (...descriptors) => resource('ns/eg/http', { key: 'r', value: 'r', descriptors });
const cidr = { key: 'masked_remote_address', value: '10.0.0.0/8' };
const inCidr = 'r=r,masked_remote_address=10.0.0.0/8';

it.each([
  [undefined, 8],
  ['sliding-window', 9],
  ['token-bucket', 9],
])('with the algorithm %s, two rules on one CIDR leave %i of 10 after one request', async (algorithm, expected) => {
  const { left, takes } = await subscriber(await startXdsServer(), {}, { algorithm });
  await takes(route({ ...cidr, limit: perYear(10) }));
  expect(await left('ns/eg/http', inCidr, inCidr)).toBe(expected);
});

it('enforces both an Exact and a Distinct rule on one CIDR', async () => {
  const { call, takes } = await subscriber(await startXdsServer());
  await takes(route({ ...cidr, descriptors: [limited('remote_address')] }, { ...cidr, limit: perYear(3) }));
  const codes = [];
  for (const host of [1, 1, 2, 3])
    codes.push(
      (await call('ns/eg/http', inCidr, `${inCidr},remote_address=10.0.0.${host}`)).statuses.map(({ code }) => code),
    );
  expect(codes.join(' ')).toBe('1,1 1,2 1,1 2,1');
});

it('reads every field, and a chain of 131 links in a large configuration', async () => {
  const { call, left, takes, runtime } = await subscriber(await startXdsServer(), {}, { metadata: true });
  const keys = Array.from({ length: 131 }, (_, index) => `k${index}`);
  const chain = keys.reduceRight((inner, key) => (inner ? { key, descriptors: [inner] } : limited(key)), undefined);
  const metadata = { fields: { plan: { stringValue: 'pro' } } };
  await takes(
    resource('deep', chain, ...keys.map((key) => limited(`wide-${key}`))),
    resource(
      'x',
      { key: 'week', limit: { unit: 7, count: 2, name: 'weekly' }, shadow: true, metadata },
      { key: 'free', limit: { unlimited: true, replaces: [{ name: 'weekly' }] } },
      { key: 'none', limit: { unit: 1 }, quota: true },
    ),
  );
  expect(await left('deep', keys.map((key) => `${key}=v`).join())).toBe(0);
  expect((await call('x', 'week=a')).dynamicMetadata.metadata).toEqual({ plan: 'pro' });
  expect(await left('x', 'free=a', 'week=a')).toBeUndefined();
  expect([...runtime.domains.describe()].slice(-3)).toEqual([
    'x.week: unit=WEEK requests_per_unit=2, shadow_mode: true, quota_mode: false\n',
    'x.free: unit=UNKNOWN requests_per_unit=0, shadow_mode: false, quota_mode: false\n',
    'x.none: unit=SECOND requests_per_unit=0, shadow_mode: false, quota_mode: true\n',
  ]);
});
