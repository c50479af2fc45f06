import { startEnvoy } from '../test/support/envoy.js';
import { freePort } from '../test/support/ports.js';
import { fetchMissingPrograms, program } from '../test/support/programs.js';
import type { Address } from './client/client.js';
import { GRPC_DOMAIN_FILE } from './wires.js';

const DOMAIN_FILE_ACTIONS = [
  { request_headers: { header_name: 'x-user-id', descriptor_key: 'user' } },
  { remote_address: {} },
  { request_headers: { header_name: 'x-api-key', descriptor_key: 'api_key' } },
];

/** Real Envoy in front of a rate-limit service, with the shipped configuration changed as little as will do. */
export async function startEnvoyBefore(service: Address, domain: string): Promise<Address> {
  await fetchMissingPrograms();
  if (!program('envoy')) throw new Error('this case needs Envoy; leave it out with --only');
  const backendPort = await freePort();

  const { port } = await startEnvoy('rate-limit.yaml', {
    weirGrpcPort: service.port,
    weirHttpPort: [],
    edit({ static_resources: { listeners, clusters } }) {
      const [serviceAddress, backendAddress] = ['weir', 'backend'].map(
        (name) =>
          clusters.find(named(name)).load_assignment.endpoints[0].lb_endpoints[0].endpoint.address.socket_address,
      );
      serviceAddress.address = service.host;
      backendAddress.port_value = backendPort;

      const ingress = listeners[0].filter_chains[0].filters[0];
      const manager = ingress.typed_config;
      const rateLimit = manager.http_filters.find(named('envoy.filters.http.ratelimit'));
      const router = manager.http_filters.at(-1);
      // The client plays the load balancer and the authentication filter, so Envoy believes its headers.
      manager.xff_num_trusted_hops = 1;
      manager.http_filters = [rateLimit, router];
      // A failed call must not pass for an allowed one.
      Object.assign(rateLimit.typed_config, { domain, failure_mode_deny: true, timeout: '10s' });
      if (domain === GRPC_DOMAIN_FILE.domain) {
        manager.route_config.virtual_hosts[0].rate_limits = DOMAIN_FILE_ACTIONS.map((action) => ({
          actions: [action],
        }));
      }

      // Envoy is its own backend: one in this process would slow the client.
      const routes = [{ match: { prefix: '/' }, direct_response: { status: 200, body: { inline_string: 'ok' } } }];
      const typed_config = {
        '@type': manager['@type'],
        stat_prefix: 'backend',
        route_config: { virtual_hosts: [{ name: 'backend', domains: ['*'], routes }] },
        http_filters: [router],
      };
      listeners.push({
        address: { socket_address: backendAddress },
        filter_chains: [{ filters: [{ name: ingress.name, typed_config }] }],
      });
    },
  });
  return { host: '127.0.0.1', port };
}

const named = (name: string) => (entry: { name: string }) => entry.name === name;
