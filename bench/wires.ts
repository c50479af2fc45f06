import { protos } from '../src/api/grpc/protos.js';
import type { Address, Client, Listener } from './client/client.js';
import { connectGrpc } from './client/grpc.js';
import { connectHttp1 } from './client/http1.js';
import { uint32 } from './client/http2-frames.js';
import type { Request } from './workload.js';

/** How checks travel. All calls are encoded before the clock starts. */
export interface Wire {
  connect(address: Address, listener: Listener): Promise<Client>;
  checksPerCall: number;
  encode(requests: Request[]): Buffer;
  /** Set on a wire that Envoy can speak. */
  domain?: string;
}

const RateLimitRequest = protos.lookupType('envoy.service.ratelimit.v3.RateLimitRequest');

function post(path: string, body: unknown): Buffer {
  const json = JSON.stringify(body);
  const headers = `host: bench\r\ncontent-type: application/json\r\ncontent-length: ${json.length}`;
  return Buffer.from(`POST ${path} HTTP/1.1\r\n${headers}\r\n\r\n${json}`);
}

function rateLimitWire(domain: string, describe: (request: Request) => object[]): Wire {
  function encode([request]: Request[]): Buffer {
    const descriptors = describe(request!).map((descriptor) => ({
      entries: Object.entries(descriptor).map(([key, value]) => ({ key, value })),
    }));
    const message = RateLimitRequest.encode({ domain, descriptors }).finish();
    return Buffer.concat([Buffer.of(0), uint32(message.length), message]);
  }
  return { connect: connectGrpc, checksPerCall: 1, encode, domain };
}

export const HTTP_CHECK: Wire = {
  connect: connectHttp1,
  checksPerCall: 1,
  encode: ([request]) => post('/v1/check', request),
};

export const HTTP_BATCH: Wire = {
  connect: connectHttp1,
  checksPerCall: 100,
  encode: (checks) => post('/v1/check/batch', { checks }),
};

/** The one descriptor that deploy/envoy/rate-limit.yaml sends. */
export const GRPC_NATIVE = rateLimitWire('weir', ({ user, ip, apiKey, method, path }) => [
  { remote_address: ip, method, host: 'bench', path, user, api_key: apiKey },
]);

/** The three descriptors of ratelimit/config/bench.yaml. */
export const GRPC_DOMAIN_FILE = rateLimitWire('bench', ({ user, ip, apiKey }) => [
  { user },
  { remote_address: ip },
  { api_key: apiKey },
]);

/** What an end user sends to Envoy. */
export const THROUGH_ENVOY: Wire = {
  connect: connectHttp1,
  checksPerCall: 1,
  encode([request]) {
    const { user, ip, apiKey, method, path } = request!;
    const headers = `host: bench\r\nx-forwarded-for: ${ip}\r\nx-user-id: ${user}\r\nx-api-key: ${apiKey}`;
    return Buffer.from(`${method} ${path} HTTP/1.1\r\n${headers}\r\n\r\n`);
  },
};

/** Gives the requests' calls in turn, without end. */
export function callCycle({ checksPerCall, encode }: Wire, requests: Request[]): () => Buffer {
  const calls = Array.from({ length: Math.ceil(requests.length / checksPerCall) }, (_, call) =>
    encode(Array.from({ length: checksPerCall }, (_, at) => requests[(call * checksPerCall + at) % requests.length]!)),
  );
  let next = 0;
  return () => calls[next++ % calls.length]!;
}
