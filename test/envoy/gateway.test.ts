import { describe, expect, it } from 'vitest';
import { button, CHROMIUM, card, openDashboard, shows } from '../dashboard/browser.js';
import { adminOf } from '../support/admin.js';
import { createAuthority } from '../support/certificates.js';
import { startEnvoy } from '../support/envoy.js';
import { eventually } from '../support/eventually.js';
import { grpcClient } from '../support/grpc.js';
import { sendHttp } from '../support/http-client.js';
import { metricValue } from '../support/metrics.js';
import { freePort } from '../support/ports.js';
import { program } from '../support/programs.js';
import { startRedisProcess } from '../support/redis.js';
import { startWeir } from '../support/weir.js';
import { perYear, resource, startXdsServer } from '../support/xds-server.js';

const LOOPBACK = { HOST: '127.0.0.1', GRPC_HOST: '127.0.0.1', DEBUG_HOST: '127.0.0.1' };
const redis = await startRedisProcess();
const subscribedTo = ({ port }) => ({
  ...LOOPBACK,
  CONFIG_TYPE: 'GRPC_XDS_SOTW',
  CONFIG_GRPC_XDS_SERVER_URL: `127.0.0.1:${port}`,
  REDIS_SOCKET_TYPE: 'tcp',
  REDIS_URL: `127.0.0.1:${redis.port}`,
});
const healthOf = async ({ httpPort }) => (await sendHttp(httpPort, { path: '/healthcheck' })).status;

it('is unhealthy until it has a domain, where its variables say so', async () => {
  const server = await startXdsServer();
  const weir = await startWeir({ env: { ...subscribedTo(server), HEALTHY_WITH_AT_LEAST_ONE_CONFIG_LOADED: 'true' } });
  const grpc = grpcClient(weir.grpcPort);
  const health = async () => [await healthOf(weir), (await grpc.health({ service: 'ratelimit' })).status];
  expect(await health()).toEqual([500, 'NOT_SERVING']);
  server.publish(resource('shop'));
  await eventually(server.isAccepted);
  expect(await health()).toEqual([200, 'SERVING']);
  server.publish();
  await eventually(server.isAccepted);
  expect(await health()).toEqual([500, 'NOT_SERVING']);
});

describe.skipIf(!program('envoy') || !program('openssl'))(
  'started as Envoy Gateway starts it, behind real Envoy',
  async () => {
    if (!program('envoy') || !program('openssl')) return;
    const DOMAIN = 'default/eg/http';
    const ROUTE = 'httproute/default/api/rule/0/match/0/www_example_com';
    const authority = await createAuthority();
    const [controller, own, proxy] = await Promise.all(
      ['DNS:envoy-gateway', 'DNS:*.system', 'DNS:*.system'].map((names) => authority.issue(names)),
    );
    const server = await startXdsServer({ pem: controller.pem });
    const metricsPort = await freePort();
    const weir = await startWeir({
      args: ['--quotaRateLimitServiceAddr=secret', 'stray'],
      env: {
        ...subscribedTo(server),
        WEIR_STARTED_AS: 'ratelimit',
        WEIR_DOMAIN_ALGORITHM: 'sliding-window',
        CONFIG_GRPC_XDS_NODE_ID: 'envoy-ratelimit',
        CONFIG_GRPC_XDS_SERVER_USE_TLS: 'true',
        CONFIG_GRPC_XDS_SERVER_TLS_SAN: 'envoy-gateway',
        CONFIG_GRPC_XDS_CLIENT_TLS_CERT: own.files.cert,
        CONFIG_GRPC_XDS_CLIENT_TLS_KEY: own.files.key,
        CONFIG_GRPC_XDS_SERVER_TLS_CACERT: own.files.ca,
        FORCE_START_WITHOUT_INITIAL_CONFIG: 'true',
        GRPC_SERVER_USE_TLS: 'true',
        GRPC_SERVER_TLS_CERT: own.files.cert,
        GRPC_SERVER_TLS_KEY: own.files.key,
        GRPC_SERVER_TLS_CA_CERT: own.files.ca,
        RUNTIME_ROOT: '/data',
        RUNTIME_SUBDIRECTORY: 'ratelimit',
        RUNTIME_IGNOREDOTFILES: 'true',
        RUNTIME_WATCH_ROOT: 'false',
        LOG_LEVEL: 'info',
        USE_STATSD: 'false',
        USE_PROMETHEUS: 'true',
        PROMETHEUS_ADDR: `127.0.0.1:${metricsPort}`,
      },
    });
    const onRoute = (header, key, more = {}) => ({
      actions: [
        { generic_key: { descriptor_key: ROUTE, descriptor_value: ROUTE } },
        { request_headers: { header_name: header, descriptor_key: key } },
      ],
      ...more,
    });
    const envoy = await startEnvoy('rate-limit.yaml', {
      weirHttpPort: weir.httpPort,
      weirGrpcPort: weir.grpcPort,
      retries: false,
      backend: (_request, response) => response.setHeader('x-used', 1200).end(),
      edit({ static_resources: { listeners, clusters } }) {
        const { http_filters } = listeners[0].filter_chains[0].filters[0].typed_config;
        Object.assign(http_filters.find(({ name }) => name.endsWith('ratelimit')).typed_config, {
          domain: DOMAIN,
          timeout: '3s',
          enable_x_ratelimit_headers: 'DRAFT_VERSION_03',
          rate_limit_service: {
            transport_api_version: 'V3',
            grpc_service: { envoy_grpc: { cluster_name: 'ratelimit_cluster' } },
          },
          rate_limits: [
            onRoute('x-api-key', 'rule-0-match-0'),
            onRoute('x-team', 'rule-1-match-0', { hits_addend: { number: 0 } }),
            onRoute('x-team', 'rule-1-match-0', {
              hits_addend: { format: '%RESP(x-used)%' },
              apply_on_stream_done: true,
            }),
          ],
        });
        const { cert, key, ca } = proxy.files;
        const common_tls_context = {
          tls_certificates: [{ certificate_chain: { filename: cert }, private_key: { filename: key } }],
          validation_context: { trusted_ca: { filename: ca } },
        };
        const type = 'type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext';
        const transport_socket = {
          name: 'envoy.transport_sockets.tls',
          typed_config: { '@type': type, common_tls_context },
        };
        Object.assign(clusters[0], { name: 'ratelimit_cluster', health_checks: undefined, transport_socket });
      },
    });
    const withKey = (key) => envoy.request({ headers: { 'x-api-key': key } });
    const scraped = async (name, labels?) =>
      metricValue((await sendHttp(metricsPort, { path: '/metrics' })).body, name, labels);

    it('is healthy before the first configuration, and ignores stray arguments', async () => {
      expect(await healthOf(weir)).toBe(200);
      expect(weir.output()).toContain('"flags":["--quotaRateLimitServiceAddr"]');
      expect(weir.output().match(/\w+(?= is set, but)/g)).toEqual(['GRPC_SERVER_TLS_CA_CERT']);
      const descriptors = [2, 1000].map((count, rule) => ({ key: `rule-${rule}-match-0`, limit: perYear(count) }));
      server.publish(resource(DOMAIN, { key: ROUTE, value: ROUTE, descriptors }));
      await eventually(server.isAccepted);
    });

    it('limits by those rules, with a Retry-After, and keeps the header out of Redis', async () => {
      expect((await withKey('sk_live_1')).headers['x-ratelimit-remaining']).toBe('1');
      expect((await withKey('sk_live_1')).status).toBe(200);
      expect(await withKey('sk_live_1')).toMatchObject({
        status: 429,
        headers: { 'retry-after': expect.stringMatching(/^3153\d{4}$/) },
      });
      expect(await redis.client.keys('*rule-0*')).toEqual([
        expect.stringMatching(/,rule-0-match-0=#\w{24}\}.*:s31536000$/),
      ]);
      expect(await scraped('ratelimit_service_rate_limit_over_limit', { domain: DOMAIN, key2: 'rule-0-match-0' })).toBe(
        1,
      );
      const method = { grpc_method: 'ShouldRateLimit' };
      expect(await scraped('ratelimit_service_total_requests', method)).toBe(3);
      expect(await scraped('ratelimit_service_response_time_seconds_bucket', { ...method, le: '10' })).toBe(3);
    });

    it('charges a cost at the end of the stream, after a request cost of 0', async () => {
      const send = () => envoy.request({ headers: { 'x-team': 'a' } });
      expect((await send()).status).toBe(200);
      await eventually(
        async () => (await scraped('ratelimit_service_rate_limit_total_hits', { key2: 'rule-1-match-0' })) === 1200,
      );
      expect((await send()).status).toBe(429);
    });

    it('looks a descriptor up by its entries', async () => {
      const query = new URLSearchParams([
        ['domain', DOMAIN],
        ['entry', `${ROUTE}=${ROUTE}`],
        ['entry', 'rule-0-match-0=sk_live_1'],
      ]);
      const { body, text } = await adminOf(weir)('GET', `descriptor?${query}`);
      expect(body.usage).toMatchObject([{ description: '2/365day sliding-window', used: 2, remaining: 0 }]);
      expect(text).not.toContain('sk_live_1');
    });

    it.skipIf(!CHROMIUM)('resets a descriptor from the dashboard, which shows the stream', async () => {
      const page = await openDashboard(weir);
      await shows(page.getByRole('banner'), 'xDS · version 1');
      await card(page, 'Most limited')
        .getByRole('button', { name: /rule-0-match-0/ })
        .click();
      const dialog = page.getByRole('dialog');
      await shows(dialog, '2 of 2 used');
      await button(dialog, 'Reset usage').click();
      await shows(dialog, /0 of 2 used.*Usage was reset/);
      expect((await withKey('sk_live_1')).status).toBe(200);
      await button(dialog, 'Close').click();
      server.stop();
      await shows(page.getByRole('alert'), /no stream from the xDS server. Version 1 is still in force/);
    });

    it("goes on limiting within Envoy's deadline while Redis is frozen", async () => {
      await withKey('sk_live_2');
      await withKey('sk_live_2');
      process.kill(redis.pid, 'SIGSTOP');
      const { status } = await withKey('sk_live_2').finally(() => process.kill(redis.pid, 'SIGCONT'));
      expect(status).toBe(429);
      expect(await scraped('ratelimit_service_should_rate_limit_error', { err_type: 'redis_error' })).toBe(1);
    });
  },
);
