import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';
import protobuf from 'protobufjs';
import { onCleanUp } from './cleanup.js';
import { freePort } from './ports.js';

// Written apart from proto/, so that a wrong field number there shows.
const { root } = protobuf.parse(`syntax = "proto3";
  message Text { string string_value = 3; }
  message Struct { map<string, Text> fields = 1; }
  message Node { string id = 1; Struct metadata = 3; }
  message Status { string message = 2; }
  message Request { string version = 1; Node node = 2; string type = 4; string nonce = 5; Status error = 6; }
  message Any { string type = 1; bytes value = 2; }
  message Response { string version = 1; repeated Any resources = 2; string type = 4; string nonce = 5; }
  message Name { string name = 1; }
  message Limit { int32 unit = 1; uint32 count = 2; bool unlimited = 3; string name = 4; repeated Name replaces = 5; }
  message Descriptor { string key = 1; string value = 2; Limit limit = 3; repeated Descriptor descriptors = 4;
    bool shadow = 5; bool detailed = 6; bool quota = 7; Struct metadata = 8; }
  message Config { string name = 1; string domain = 2; repeated Descriptor descriptors = 3; }`);
const [Request, Response, Config] = ['Request', 'Response', 'Config'].map((name) => root.lookupType(name));
protobuf.util.recursionLimit = 300;

const PATH = '/envoy.service.discovery.v3.AggregatedDiscoveryService/StreamAggregatedResources';
export const TYPE = 'type.googleapis.com/ratelimit.config.ratelimit.v3.RateLimitConfig';

export const perYear = (count: number) => ({ unit: 6, count });

/** One domain, as a resource. */
export const resource = (domain: string, ...descriptors: object[]) => ({
  type: TYPE,
  value: Config.encode({ name: domain, domain, descriptors }).finish(),
});

/**
 * As go-control-plane's server does, it is silent until it has a configuration, and answers at once any request that
 * has the latest nonce and another version than its own. `pem` makes it insist on a client certificate.
 */
export async function startXdsServer({ port: given = 0, pem = undefined } = {}) {
  const port = given || (await freePort());
  const [requests, headers] = [[], []];
  const waiting = new Set<() => void>();
  let [version, nonces, resources] = [0, 0, []];

  function serve(call) {
    let nonce = '';
    const respond = () => {
      waiting.delete(respond);
      nonce = `${++nonces}`;
      call.write({ version: `${version}`, nonce, type: TYPE, resources });
    };
    headers.push(call.metadata.getMap());
    call.on('cancelled', () => waiting.delete(respond));
    call.on('data', (request) => {
      requests.push(request);
      if (request.nonce !== nonce) return;
      if (version > 0 && request.version !== `${version}`) respond();
      else waiting.add(respond);
    });
  }

  const server = new grpc.Server();
  const encode = (response) => Buffer.from(Response.encode(response).finish());
  server.register(PATH, serve, encode, (bytes) => Request.toObject(Request.decode(bytes), { defaults: true }), 'bidi');
  const credentials = pem
    ? grpc.ServerCredentials.createSsl(pem.ca, [{ cert_chain: pem.cert, private_key: pem.key }], true)
    : grpc.ServerCredentials.createInsecure();
  await promisify(server.bindAsync.bind(server))(`127.0.0.1:${port}`, credentials);
  const stop = () => server.forceShutdown();
  onCleanUp(stop);
  return {
    port,
    requests,
    headers,
    stop,
    publish(...next) {
      [version, resources] = [version + 1, next];
      for (const respond of waiting) respond();
    },
    /** As a server does whose versions are digests. */
    rollBack(...earlier) {
      [version, resources] = [version - 1, earlier];
    },
    /** Whether a client has accepted the latest version. */
    isAccepted: () => requests.at(-1)?.version === `${version}` && !requests.at(-1).error,
  };
}
