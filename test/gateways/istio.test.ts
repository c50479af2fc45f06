import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parse, parseAllDocuments, visit, type YAMLMap } from 'yaml';
import { startEnvoy } from '../support/envoy.js';
import { program } from '../support/programs.js';
import { startWeir } from '../support/weir.js';

const DEPLOY = new URL('../../deploy/', import.meta.url);
const shipped = (file: string) => readFileSync(new URL(file, DEPLOY), 'utf8');

test.skipIf(!program('envoy'))(
  "the EnvoyFilter's patches limit requests in Envoy, with Istio's cluster name",
  async () => {
    const { configPatches } = parse(shipped('istio/envoy-filter.yaml')).spec;
    const [strip, rateLimit, virtualHost] = configPatches.map(({ patch }) => patch.value);
    const weir = await startWeir({
      policy: { version: 1, rules: [{ name: 'per-caller', by: { firstOf: ['user', 'ip'] }, limit: '2/hour' }] },
    });
    const envoy = await startEnvoy('rate-limit.yaml', {
      weirHttpPort: weir.httpPort,
      weirGrpcPort: weir.grpcPort,
      edit({ static_resources: { listeners, clusters } }) {
        const manager = listeners[0].filter_chains[0].filters[0].typed_config;
        manager.http_filters = [strip, rateLimit, manager.http_filters.at(-1)];
        manager.route_config.virtual_hosts[0].rate_limits = virtualHost.rate_limits;
        clusters[0].name = 'outbound|8081||weir.weir.svc.cluster.local';
      },
    });

    const statuses = [];
    for (const user of ['a', 'b', 'c']) statuses.push((await envoy.request({ headers: { 'x-user-id': user } })).status);
    expect(statuses).toEqual([200, 200, 429]);
  },
);

// Without one, a cluster name such as Istio's fails every call, and Envoy lets every request pass.
test('every shipped envoy_grpc sets an authority', () => {
  const files = readdirSync(DEPLOY, { recursive: true, encoding: 'utf8' }).filter((file) => /\.ya?ml$/.test(file));
  const checked: string[] = [];
  for (const file of files) {
    for (const document of parseAllDocuments(shipped(file))) {
      visit(document, {
        Pair(_, { key, value }) {
          if (`${key}` !== 'envoy_grpc') return;
          expect((value as YAMLMap).get('authority'), file).toMatch(/^[\w.:-]+$/);
          checked.push(file);
        },
      });
    }
  }
  expect(checked).toContain('istio/envoy-filter.yaml');
});
