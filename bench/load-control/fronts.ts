// What may stand before the backend.
import { once } from 'node:events';
import { chmod } from 'node:fs/promises';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { onCleanUp } from '../../test/support/cleanup.js';
import { type EnvoyOptions, startEnvoy } from '../../test/support/envoy.js';
import { type RedisProcess, startRedisProcess } from '../../test/support/redis.js';
import { startWeir } from '../../test/support/weir.js';
import type { Backend } from './backend.js';

export interface Setting {
  readonly backend: Backend;
  readonly policy: object;
  /** A built checkout of Weir. */
  readonly root: string;
}

export interface Front {
  readonly port: number;
  readonly redis?: RedisProcess;
}

export type StartFront = (setting: Setting) => Promise<Front>;

export async function startReplica(root: string, policy: object, { url }: RedisProcess): ReturnType<typeof startWeir> {
  const bin = join(root, 'dist/cli/main.js');
  await chmod(bin, 0o755);
  return startWeir({ policy, redis: url, bin, env: { WEIR_REDIS_TIMEOUT: '100ms' } });
}

export const weirBehindEnvoy: StartFront = async ({ backend, policy, root }) => {
  const redis = await startRedisProcess();
  const replicas = await Promise.all([1, 2].map(() => startReplica(root, policy, redis)));
  const weirGrpcPort = replicas.map(({ grpcPort }) => grpcPort);
  const { port } = await startEnvoy('outcomes.yaml', { weirHttpPort: [], weirGrpcPort, backend: backend.handle });
  return { port, redis };
};

export const middleware: StartFront = async ({ backend, policy, root }) => {
  const { createLimiter } = await import(join(root, 'dist/index.js'));
  const { rateLimit } = await import(join(root, 'dist/api/middleware/express.js'));
  const limiter = createLimiter({ policy });
  const limit = rateLimit({ limiter });
  const server = createServer((request, response) => limit(request, response, () => backend.handle(request, response)));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanUp(() => {
    server.close().closeAllConnections();
    return limiter.close();
  });
  return { port: (server.address() as AddressInfo).port };
};

/** The shipped Envoy file, with these filters in place of Weir. */
const envoyWith =
  (filters: object[]): StartFront =>
  ({ backend }) => {
    const edit: EnvoyOptions['edit'] = ({ static_resources: resources }) => {
      const manager = resources.listeners[0].filter_chains[0].filters[0].typed_config;
      manager.access_log = [];
      manager.http_filters = [...filters, manager.http_filters.at(-1)];
      resources.clusters = resources.clusters.filter(({ name }: { name: string }) => name === 'backend');
      // Envoy's default of 1,024 connections would be a protection of its own.
      resources.clusters[0].circuit_breakers = { thresholds: [{ max_connections: 1e6, max_pending_requests: 1e6 }] };
    };
    return startEnvoy('outcomes.yaml', { weirHttpPort: [], weirGrpcPort: [], backend: backend.handle, edit });
  };

export const envoyAlone: StartFront = envoyWith([]);

/** Its defaults, with the two periods that have none set as in Envoy's own example. */
export const adaptiveConcurrency: StartFront = envoyWith([
  {
    name: 'envoy.filters.http.adaptive_concurrency',
    typed_config: {
      '@type': 'type.googleapis.com/envoy.extensions.filters.http.adaptive_concurrency.v3.AdaptiveConcurrency',
      gradient_controller_config: {
        concurrency_limit_params: { concurrency_update_interval: '0.1s' },
        min_rtt_calc_params: { interval: '60s' },
      },
    },
  },
]);
