import { fileURLToPath } from 'node:url';
import { type ChannelCredentials, Client, type ClientOptions, credentials, Metadata } from '@grpc/grpc-js';
import { loadSync, type ServiceDefinition } from '@grpc/proto-loader';
import { onCleanUp } from './cleanup.js';

const services = loadSync(
  [
    'weir/v1/weir.proto',
    'envoy/service/ratelimit/v3/rls.proto',
    'envoy/service/auth/v3/external_auth.proto',
    'grpc/health/v1/health.proto',
  ],
  {
    includeDirs: [fileURLToPath(new URL('../../proto', import.meta.url))],
    longs: Number,
    enums: String,
    // So `allowed: false` reads as false. An absent `optional` field stays undefined, an absent message is null.
    defaults: true,
  },
);

export interface CallOptions {
  metadata?: Metadata | Record<string, string>;
  /** A date, or epoch milliseconds. */
  deadline?: Date | number;
}

// biome-ignore lint/suspicious/noExplicitAny: its shape is what the tests assert
type Reply = any;

export type GrpcClient = ReturnType<typeof grpcClient>;

/** A client for every unary method that Weir serves. A failed call rejects with an error that has the gRPC `code`. */
export function grpcClient(port: number, settings: { credentials?: ChannelCredentials; options?: ClientOptions } = {}) {
  const client = new Client(`127.0.0.1:${port}`, settings.credentials ?? credentials.createInsecure(), {
    'grpc.enable_http_proxy': 0,
    // A connection of its own: grpc-js would otherwise share one between clients.
    'grpc.use_local_subchannel_pool': 1,
    ...settings.options,
  });
  const close = () => client.close();
  onCleanUp(close);

  function unary(service: string, method: string) {
    const { path, requestSerialize, responseDeserialize } = (services[service] as ServiceDefinition)[method]!;
    return (request: object = {}, { metadata = {}, deadline = Infinity }: CallOptions = {}) =>
      new Promise<Reply>((resolve, reject) => {
        const headers = metadata instanceof Metadata ? metadata : Metadata.fromHttp2Headers(metadata);
        client.makeUnaryRequest(
          path,
          requestSerialize,
          responseDeserialize,
          request,
          headers,
          { deadline },
          (error, reply) => (error ? reject(error) : resolve(reply)),
        );
      });
  }

  return {
    check: unary('weir.v1.RateLimiter', 'Check'),
    checkBatch: unary('weir.v1.RateLimiter', 'CheckBatch'),
    adjust: unary('weir.v1.RateLimiter', 'Adjust'),
    report: unary('weir.v1.RateLimiter', 'Report'),
    shouldRateLimit: unary('envoy.service.ratelimit.v3.RateLimitService', 'ShouldRateLimit'),
    authorize: unary('envoy.service.auth.v3.Authorization', 'Check'),
    health: unary('grpc.health.v1.Health', 'Check'),
    close,
  };
}
