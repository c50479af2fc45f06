import { existsSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { startEnvoy } from '../support/envoy.js';
import { metricValue } from '../support/metrics.js';
import { runOrThrow } from '../support/processes.js';
import { program } from '../support/programs.js';
import { startRedisProcess } from '../support/redis.js';
import { startWeir } from '../support/weir.js';
import { readShipped, shipped } from './files.js';

const { services } = parse(readShipped('docker-compose.yml'), { merge: true });
const all = (key: string): string[] => Object.values(services).flatMap((service) => service[key] ?? []);
const envoy = program('envoy');

describe('the Compose stack', () => {
  it('publishes only on loopback, pins its images, and mounts files that exist', () => {
    for (const port of all('ports')) expect(port).toMatch(/^127\.0\.0\.1:\d+:\d+$/);
    for (const image of all('image')) expect(image).toMatch(/:v?\d+\.\d+\.\d+/);
    const sources = all('volumes').map((volume) => volume.split(':')[0]);
    expect(sources.filter((source) => source.startsWith('.') && !existsSync(shipped(source)))).toEqual([]);
  });

  it('points Envoy and Prometheus at every replica', () => {
    const replicas = Object.keys(services).filter((name) => services[name].build);
    expect(replicas).toHaveLength(2);
    for (const file of ['envoy.yaml', 'prometheus.yaml'])
      expect(readShipped(`deploy/compose/${file}`).match(/weir-\d+/g)).toEqual(replicas);
  });

  it.skipIf(!envoy)('has a file that Envoy accepts', async () => {
    await runOrThrow(envoy!, ['--mode', 'validate', '-c', shipped('deploy/compose/envoy.yaml')]);
  });

  it.skipIf(!envoy)('denies the sixth request, over two replicas', async () => {
    const options = { redis: (await startRedisProcess()).url, args: ['--policy', shipped('deploy/compose/policy')] };
    const replicas = await Promise.all([startWeir(options), startWeir(options)]);
    const gateway = await startEnvoy(shipped('deploy/compose/envoy.yaml'), {
      weirHttpPort: [],
      weirGrpcPort: replicas.map(({ grpcPort }) => grpcPort),
      // The stack's names and its open listener belong inside its network.
      edit({ static_resources: { listeners, clusters } }) {
        const endpoints = clusters.flatMap((cluster) => cluster.load_assignment.endpoints[0].lb_endpoints);
        for (const { address } of [...listeners, ...endpoints.map(({ endpoint }) => endpoint)])
          address.socket_address.address = '127.0.0.1';
        for (const cluster of clusters) cluster.type = 'STATIC';
      },
    });

    const statuses = [];
    for (let sent = 0; sent < 6; sent++) statuses.push((await gateway.request()).status);
    expect(statuses).toEqual([200, 200, 200, 200, 200, 429]);
    for (const replica of replicas)
      expect(metricValue(await replica.metrics(), 'weir_checks_total')).toBeGreaterThan(0);
  });
});
