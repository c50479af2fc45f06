import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import protobuf from 'protobufjs';

export const PROTO_DIRECTORY: string = fileURLToPath(new URL('../../../proto', import.meta.url));
export const PROTO_FILES: string[] = [
  'weir/v1/weir.proto',
  'envoy/service/ratelimit/v3/rls.proto',
  'envoy/service/auth/v3/external_auth.proto',
  'envoy/service/accesslog/v3/als.proto',
  'grpc/health/v1/health.proto',
];

export const protos: protobuf.Root = new protobuf.Root();
protos.resolvePath = (_origin, target) =>
  target.startsWith('google/protobuf/') ? target : join(PROTO_DIRECTORY, target);
protos.loadSync(PROTO_FILES).resolveAll();

/** A 64-bit field, as it is decoded. */
export type Int64 = number | { toNumber(): number };

export const toNumber = (value: Int64): number => (typeof value === 'number' ? value : value.toNumber());
