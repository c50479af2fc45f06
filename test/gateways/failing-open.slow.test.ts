// A gateway lets a request through when its check fails. Here Weir is healthy, so no check may fail.
import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { MAX_CHECKS_IN_FLIGHT, MAX_DELAYED_REPLIES } from '../../src/api/bounds.js';
import { MAX_STREAMS } from '../../src/http2/protocol.js';
import { readShipped } from '../deploy/files.js';
import { onCleanUp } from '../support/cleanup.js';
import { type EnvoyOptions, startEnvoy } from '../support/envoy.js';
import { eventually } from '../support/eventually.js';
import { type GatewayName, serve, startGateway } from '../support/forward-auth.js';
import { sendHttp } from '../support/http-client.js';
import { startLoad } from '../support/load.js';
import { metricValue } from '../support/metrics.js';
import { freePort } from '../support/ports.js';
import { program } from '../support/programs.js';
import { startWeir, type TestWeir } from '../support/weir.js';

// A key's second request is held for 24 s, which is just within what Weir allows a gateway that names no deadline.
const policy = `
rules:
  - { name: queued, match: { path: /queued }, by: apiKey, limit: { algorithm: token-bucket, rate: 1/24s, queue: 1 } }
  - { name: closed, match: { path: /closed }, limit: 0/min }
  - { name: slots, match: { path: /slots }, limit: { concurrent: 100000, timeout: 1h } }
`;
const closed = { path: '/closed' };

let weir: TestWeir;
let backendPort: number;

beforeAll(async () => {
  weir = await startWeir({ policy });
  backendPort = await serve((_request, response) => response.end());
});

let lastKey = 0;

/** Sends requests that Weir holds, and resolves when it has them all. Gives a function that hangs up. */
async function hold(count: number, gatewayPort: number): Promise<() => void> {
  const checks = async () => metricValue(await weir.metrics(), 'weir_checks_total');
  const sockets: Socket[] = [];
  const hangUp = () => sockets.forEach((socket) => void socket.destroy());
  onCleanUp(hangUp);
  // A hundred at a time, which fits any listener's backlog.
  while (sockets.length < count) {
    const keys = Array.from({ length: 100 }, () => `key-${++lastKey}`);
    await weir.post('/v1/check/batch', { checks: keys.map((apiKey) => ({ apiKey, path: '/queued' })) });
    const expected = (await checks()) + keys.length;
    for (const key of keys) {
      const socket = connect(gatewayPort, '127.0.0.1').on('error', () => {});
      socket.write(`GET /queued HTTP/1.1\r\nhost: shop\r\nx-api-key: ${key}\r\n\r\n`);
      sockets.push(socket);
    }
    await eventually(async () => expect(await checks(), 'checks that reached Weir').toBe(expected));
  }
  return hangUp;
}

const managerIn = (config) => config.static_resources.listeners[0].filter_chains[0].filters[0].typed_config;

describe.skipIf(!program('envoy'))('Envoy', () => {
  const MODES = ['rate-limit.yaml', 'ext-authz-grpc.yaml', 'ext-authz-http.yaml'];

  test.each(MODES)('with %s, 1,100 held requests leave other rules in force', async (file) => {
    const envoy = await startEnvoy(file, {
      weirHttpPort: weir.httpPort,
      weirGrpcPort: weir.grpcPort,
      edit(config) {
        const filters = JSON.stringify(managerIn(config).http_filters);
        managerIn(config).http_filters = JSON.parse(filters.replace('"timeout":"15s"', '"timeout":"30s"'));
      },
    });
    const hangUp = await hold(1100, envoy.port);

    expect((await envoy.request(closed)).status).toBe(429);
    hangUp();
    await envoy.stop();
  });

  describe('with no retry policy', () => {
    const ageing = { policy, args: ['--grpc-max-connection-age', '200ms'] };
    const envoyFor = ({ grpcPort }: TestWeir, file: string, edit?: EnvoyOptions['edit']) =>
      startEnvoy(file, { weirHttpPort: [], weirGrpcPort: grpcPort, retries: false, edit });

    test('no request passes while Weir keeps asking it to reconnect', async () => {
      const envoy = await envoyFor(await startWeir(ageing), 'rate-limit.yaml');
      const load = startLoad(() => envoy.request(closed), 32);
      await eventually(async () => (await envoy.stat('upstream_cx_destroy')) >= 8, 20_000);

      expect((await load.stop()).filter(({ status }) => status !== 429).length).toBe(0);
      await envoy.stop();
    });

    test('an access-log stream keeps no aged connection open, and frees every slot as it moves', async () => {
      const weir = await startWeir(ageing);
      const envoy = await envoyFor(weir, 'outcomes.yaml');
      const load = startLoad(() => envoy.request({ path: '/slots' }));
      // A stream outlasts its connection's age by a second, so it moves about every sixth connection.
      await eventually(async () => (await envoy.stat('upstream_cx_destroy')) >= 15, 20_000);
      const replies = await load.stop();

      expect(metricValue(await weir.metrics(), 'weir_checks_total')).toBe(replies.length);
      const freeSlots = async () => (await weir.check({ path: '/slots', cost: 0 })).body.remaining;
      await eventually(async () => expect(await freeSlots(), 'free slots').toBe(100_000));
      await eventually(async () => expect(await envoy.stat('upstream_cx_active'), 'open connections').toBe(0));
      await envoy.stop();
    });

    test('the connection outlives a stall of Weir in which over 2,048 calls time out', async () => {
      const hastyPort = await freePort();
      // A second listener, which shares the connection to Weir, gives up on its checks after 20 ms.
      const envoy = await envoyFor(weir, 'rate-limit.yaml', ({ static_resources: { listeners } }) => {
        const hasty = JSON.parse(JSON.stringify(listeners[0]).replace('"timeout":"15s"', '"timeout":"0.02s"'));
        hasty.address.socket_address.port_value = hastyPort;
        listeners.push({ ...hasty, name: 'hasty' });
      });
      expect((await envoy.request(closed)).status).toBe(429);

      process.kill(weir.pid, 'SIGSTOP');
      onTestFinished(() => void process.kill(weir.pid, 'SIGCONT'));
      const load = startLoad(() => sendHttp(hastyPort, closed), 100);
      await eventually(async () => (await envoy.stat('upstream_rq_tx_reset')) > 2200, 12_000);
      await load.stop();
      const behindTheResets = envoy.request(closed);
      await eventually(async () => (await envoy.stat('upstream_rq_active')) === 1);
      process.kill(weir.pid, 'SIGCONT');

      expect((await behindTheResets).status).toBe(429);
      expect((await envoy.request(closed)).status).toBe(429);
      expect(await envoy.stat('upstream_cx_total')).toBe(1);
      await envoy.stop();
    });
  });

  test.each(MODES)(
    'with %s, a replica that died since its last health check lets nothing through, nor does too long a wait',
    async (file) => {
      const dead = await freePort();
      const envoy = await startEnvoy(file, {
        weirHttpPort: [dead, weir.httpPort],
        weirGrpcPort: [dead, weir.grpcPort],
        edit: (config) => delete config.static_resources.clusters[0].health_checks,
      });

      for (let sent = 0; sent < 4; sent++) expect((await envoy.request(closed)).status).toBe(429);
      // A retry policy must not hide the filter's timeout from Weir, which would then hold this past it.
      const queued = { path: '/queued', headers: { 'x-api-key': file } };
      for (const status of [200, 429]) expect((await envoy.request(queued)).status).toBe(status);
      await envoy.stop();
    },
  );
});

test.each([
  'envoy/rate-limit.yaml',
  'envoy/ext-authz-grpc.yaml',
  'envoy/ext-authz-http.yaml',
  'envoy/outcomes.yaml',
  'compose/envoy.yaml',
])("%s has room for all that 30 Weir processes take, and keeps to a connection's streams", (file) => {
  const [cluster] = parse(readShipped(`deploy/${file}`)).static_resources.clusters;
  const [thresholds] = cluster.circuit_breakers.thresholds;
  for (const breaker of ['max_connections', 'max_pending_requests', 'max_requests', 'max_retries'])
    expect(thresholds[breaker], breaker).toBeGreaterThanOrEqual(30 * (MAX_DELAYED_REPLIES + MAX_CHECKS_IN_FLIGHT));

  const [{ explicit_http_config }] = Object.values<never>(cluster.typed_extension_protocol_options);
  const { http2_protocol_options: http2 } = explicit_http_config;
  if (http2) expect(http2.max_concurrent_streams).toBeLessThanOrEqual(MAX_STREAMS);
});

for (const name of ['nginx', 'caddy', 'traefik'] as const) {
  test.skipIf(!program(name))(`behind ${name}, 600 held requests leave other rules in force`, async () => {
    const gateway = await startGateway(name, { weirPort: weir.httpPort, backendPort });
    const hangUp = await hold(600, gateway.port);

    expect((await gateway.request(closed)).status).toBe(429);
    hangUp();
  });
}

/** Stands between a gateway and Weir. It shows who closes a connection, and can close one as a call arrives. */
async function watchConnections() {
  const watch = { port: await freePort(), opened: 0, closedByGateway: 0, closeOnReuse: false };
  const server = createServer((gateway) => {
    const upstream = connect(weir.httpPort, '127.0.0.1').on('error', () => {});
    let answered = false;
    watch.opened++;
    upstream.on('data', (bytes) => {
      answered = true;
      gateway.write(bytes);
    });
    gateway.on('data', (bytes) => (answered && watch.closeOnReuse ? gateway.destroy() : upstream.write(bytes)));
    gateway.on('end', () => watch.closedByGateway++).on('error', () => {});
    gateway.on('close', () => upstream.destroy());
  });
  onCleanUp(() => server.close());
  await once(server.listen(watch.port, '127.0.0.1'), 'listening');
  return watch;
}

// With a connection for each, a flood of denied requests would use up the gateway's ports, and then pass.
for (const name of ['nginx', 'caddy', 'traefik'] as const) {
  test.skipIf(!program(name))(`${name} keeps its connection to Weir after a denial`, async () => {
    const watch = await watchConnections();
    const gateway = await startGateway(name, { weirPort: watch.port, backendPort });

    for (let sent = 0; sent < 10; sent++) expect((await gateway.request(closed)).status).toBe(429);
    // Not 1: a request can arrive before the last one's connection is back in the pool.
    expect(watch.opened).toBeLessThan(10);
  });
}

describe('an idle connection to Weir', () => {
  const IDLE_SECONDS = {
    'envoy/ext-authz-http.yaml': /(?<=idle_timeout: )\d+(?=s)/,
    'nginx/nginx.conf': /(?<=upstream weir \{[^}]*keepalive_timeout )\d+(?=s)/,
    'caddy/Caddyfile': /(?<=keepalive )\d+(?=s)/,
  };

  test.each(Object.entries(IDLE_SECONDS))("has less time in %s than in Weir's keep-alive", async (file, pattern) => {
    const { headers } = await sendHttp(weir.httpPort, { path: '/healthz', headers: { connection: 'keep-alive' } });
    const weirSeconds = Number(`${headers['keep-alive']}`.replace('timeout=', ''));

    expect(Number(pattern.exec(readShipped(`deploy/${file}`))?.[0])).toBeLessThanOrEqual(weirSeconds - 10);
  });

  test.skipIf(!program('envoy'))('is closed by Envoy after that time', async () => {
    const watch = await watchConnections();
    const envoy = await startEnvoy('ext-authz-http.yaml', {
      weirHttpPort: watch.port,
      weirGrpcPort: [],
      edit({ static_resources: { clusters } }) {
        delete clusters[0].health_checks;
        clusters[0] = JSON.parse(JSON.stringify(clusters[0]).replace(/(?<="idle_timeout":")\d+/, '0.2'));
      },
    });

    expect((await envoy.request(closed)).status).toBe(429);
    await eventually(() => watch.closedByGateway > 0);
    await envoy.stop();
  });

  const shortened: [GatewayName, (config: string) => string][] = [
    ['nginx', (config) => config.replace(IDLE_SECONDS['nginx/nginx.conf'], '200m')],
    ['caddy', (config) => config.replace(IDLE_SECONDS['caddy/Caddyfile'], '200m')],
  ];
  for (const [name, edit] of shortened) {
    test.skipIf(!program(name))(`is closed by ${name} after that time`, async () => {
      const watch = await watchConnections();
      const gateway = await startGateway(name, { weirPort: watch.port, backendPort, edit });

      expect((await gateway.request(closed)).status).toBe(429);
      await eventually(() => watch.closedByGateway > 0);
    });
  }

  // ForwardAuth keeps one for 90 s, and has no setting for that.
  test.skipIf(!program('traefik'))("costs Traefik no check when a call crosses Weir's close", async () => {
    const watch = await watchConnections();
    watch.closeOnReuse = true;
    const traefik = await startGateway('traefik', { weirPort: watch.port, backendPort });

    for (let sent = 0; sent < 3; sent++) expect((await traefik.request(closed)).status).toBe(429);
  });
});
