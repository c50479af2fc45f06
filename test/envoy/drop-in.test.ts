import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { credentials } from '@grpc/grpc-js';
import { describe, expect, it } from 'vitest';
import { readDropIn } from '../../src/envoy/environment.js';
import { parseRedisUrl } from '../../src/store/redis/url.js';
import { createCertificates } from '../support/certificates.js';
import { temporaryDirectory } from '../support/cleanup.js';
import { descriptor } from '../support/domains.js';
import { startEnvoy } from '../support/envoy.js';
import { eventually } from '../support/eventually.js';
import { grpcClient } from '../support/grpc.js';
import { sendHttp } from '../support/http-client.js';
import { metricValue } from '../support/metrics.js';
import { freePort } from '../support/ports.js';
import { program } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { runWeir, startWeir } from '../support/weir.js';

const DOMAIN = `domain: shop
descriptors:
  - { key: user, rate_limit: { unit: year, requests_per_unit: 2, name: yearly } }
  - { key: tokens, rate_limit: { unit: year, requests_per_unit: 1000 } }
  - { key: sliding, rate_limit: { limit: 1000/hour } }
`;

it.each([
  [
    { REDIS_URL: '/run/r.sock', REDIS_AUTH: 'p@ss/%' },
    { kind: 'unix', name: '/run/r.sock', password: 'p@ss/%' },
  ],
  [
    { REDIS_URL: 'a:1,b:2', REDIS_TYPE: 'Cluster', REDIS_TLS: 't', REDIS_AUTH: 'u:p:q' },
    { kind: 'cluster', tls: true, username: 'u', password: 'p:q' },
  ],
  [
    { REDIS_URL: 'main,a:1,b:2', REDIS_TYPE: 'SENTINEL', REDIS_SENTINEL_AUTH: 's&' },
    { name: 'main', sentinel: { username: undefined, password: 's&' } },
  ],
])('reads %j', (variables, target) => expect(parseRedisUrl(readDropIn(variables).redis)).toMatchObject(target));

it('lists the variables that it does not honour, and refuses what it cannot do', () => {
  const variables = {
    USE_STATSD: 'false',
    REDIS_PERSECOND: 'true',
    STATSD_PORT: 'udp://x',
    STATSD_PREFIX: 'x',
    REDIS_PORT: 'tcp://x',
    RUNTIME_WATCH_ROOT: 'true',
    LIMIT_RESET_HEADER: 'r',
  };
  expect(readDropIn(variables).ignored).toEqual(['REDIS_PERSECOND', 'STATSD_PREFIX']);
  expect(() => readDropIn({ BACKEND_TYPE: 'memcache' })).toThrow('BACKEND_TYPE: Weir supports only redis');
  expect(() => readDropIn({ CONFIG_TYPE: 'GRPC_XDS' })).toThrow('CONFIG_TYPE: unknown value; use one of FILE');
  expect(() => readDropIn({ SHADOW_MODE: 'maybe' })).toThrow('SHADOW_MODE: must be true or false');
});

it('does not start without a configuration', async () => {
  const result = await runWeir(['serve', '--host', '127.0.0.1'], { env: { RUNTIME_ROOT: await temporaryDirectory() } });
  expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining('give --policy, or set RUNTIME_ROOT') });
});

it.skipIf(!program('openssl'))("runs on envoyproxy/ratelimit's variables alone, from a ConfigMap mount", async () => {
  const [root, redis, { files, pem }] = await Promise.all([temporaryDirectory(), startRedis(), createCertificates()]);
  const mount = join(root, 'ratelimit/config');
  mkdirSync(join(mount, '..data'), { recursive: true });
  writeFileSync(join(mount, '..data/shop'), DOMAIN);
  symlinkSync('..data/shop', join(mount, 'shop'));
  const metricsPort = await freePort();
  const weir = await startWeir({
    env: {
      ...{
        RUNTIME_ROOT: root,
        RUNTIME_SUBDIRECTORY: 'ratelimit',
        CACHE_KEY_PREFIX: 'team_',
        LOG_LEVEL: 'INFO',
        REDIS_PERSECOND: 'true',
      },
      ...{ HOST: '127.0.0.1', GRPC_HOST: '127.0.0.1', DEBUG_HOST: '127.0.0.1' },
      ...{
        REDIS_SOCKET_TYPE: 'tcp',
        REDIS_URL: `127.0.0.1:${redis.port}`,
        USE_PROMETHEUS: 'true',
        PROMETHEUS_ADDR: `127.0.0.1:${metricsPort}`,
      },
      ...{
        GRPC_SERVER_USE_TLS: 'true',
        GRPC_SERVER_TLS_CERT: files.cert,
        GRPC_SERVER_TLS_KEY: files.key,
        RESPONSE_DYNAMIC_METADATA: 'true',
      },
    },
  });
  expect(weir.output()).toContain('REDIS_PERSECOND is set, but Weir does not honour it');
  const grpc = grpcClient(weir.grpcPort, {
    credentials: credentials.createSsl(pem.ca),
    options: { 'grpc.ssl_target_name_override': 'localhost' },
  });
  expect(await grpc.health({ service: 'ratelimit' })).toEqual({ status: 'SERVING' });
  expect(await sendHttp(weir.httpPort, { path: '/healthcheck' })).toMatchObject({ status: 200, body: 'OK' });

  const request = { domain: 'shop', descriptors: [descriptor('user=a')] };
  expect((await grpc.shouldRateLimit(request)).dynamicMetadata.fields.domain.stringValue).toBe('shop');
  const body = JSON.stringify(request);
  const last = await sendHttp(weir.httpPort, { path: '/json', headers: { 'content-length': body.length }, body });
  expect(JSON.parse(last.body).statuses).toEqual([
    {
      code: 'OK',
      currentLimit: { name: 'yearly', requestsPerUnit: 2, unit: 'YEAR' },
      durationUntilReset: expect.stringMatching(/^\d+s$/),
    },
  ]);
  expect(await weir.post('/json', request)).toMatchObject({ status: 429, body: { overallCode: 'OVER_LIMIT' } });
  expect(await weir.post('/json', { ...request, cost: 1 })).toMatchObject({
    status: 400,
    body: expect.stringMatching(/^Bad Request\ncost: unknown key/),
  });

  expect(await redis.client.keys('*shop*')).toEqual(['team_weir:1:{user=a}:/shop:f31536000']);
  expect((await sendHttp(weir.adminPort, { path: '/rlconfig' })).body).toContain(
    'shop.user: unit=YEAR requests_per_unit=2, shadow_mode: false, quota_mode: false\n',
  );
  const metrics = (await sendHttp(metricsPort, { path: '/metrics' })).body;
  expect(metricValue(metrics, 'ratelimit_service_rate_limit_over_limit', { domain: 'shop', key1: 'user' })).toBe(1);

  writeFileSync(join(mount, '..data/shop'), DOMAIN.replace('unit: 2', 'unit: 5000'));
  await eventually(async () => expect((await weir.post('/json', request)).status).toBe(200));
});

describe.skipIf(!program('envoy'))('a domain file beside a Weir policy, behind real Envoy', async () => {
  const weir = await startWeir({
    policy: `rules: [{ name: native, limit: 5/hour }]\n---\n${DOMAIN}`,
    redis: (await startRedis()).url,
  });
  const byHeader = (key, more = {}) => ({
    actions: [{ request_headers: { header_name: `x-${key}`, descriptor_key: key } }],
    ...more,
  });
  const reported = (key) => [
    byHeader(key, { hits_addend: { number: 0 } }),
    byHeader(key, { hits_addend: { format: '%RESP(x-used)%' }, apply_on_stream_done: true }),
  ];
  const envoy =
    program('envoy') &&
    (await startEnvoy('rate-limit.yaml', {
      weirHttpPort: weir.httpPort,
      weirGrpcPort: weir.grpcPort,
      backend: (_request, response) => response.setHeader('x-used', 1200).end(),
      edit(config) {
        const manager = config.static_resources.listeners[0].filter_chains[0].filters[0].typed_config;
        const filter = manager.http_filters.find(({ name }) => name.endsWith('ratelimit')).typed_config;
        Object.assign(filter, {
          domain: 'shop',
          enable_x_ratelimit_headers: 'DRAFT_VERSION_03',
          rate_limits: [byHeader('user'), ...reported('tokens'), ...reported('sliding')],
        });
      },
    }));

  it('lets Envoy write its own headers', async () => {
    const send = () => envoy.request({ headers: { 'x-user': 'a' } });
    expect((await send()).headers).toMatchObject({
      'x-ratelimit-limit': '2, 2;w=31536000;name="yearly"',
      'x-ratelimit-remaining': '1',
    });
    expect([(await send()).status, (await send()).status]).toEqual([200, 429]);
    expect((await weir.check()).body).toMatchObject({ rule: 'native', remaining: 4 });
  });

  it.each(['tokens', 'sliding'])('denies the peek after a report overdraws %s', async (key) => {
    const send = () => envoy.request({ headers: { [`x-${key}`]: 'a' } });
    expect(await send()).toMatchObject({ status: 200, headers: { 'x-ratelimit-remaining': '1000' } });
    await eventually(
      async () => metricValue(await weir.metrics(), 'ratelimit_service_rate_limit_total_hits', { key1: key }) === 1200,
    );
    expect((await send()).status).toBe(429);
  });
});
