import type protobuf from 'protobufjs';
import { loadProtos } from '../../envoy/proto-files.js';

export const PROTO_FILES: string[] = [
  'weir/v1/weir.proto',
  'envoy/service/ratelimit/v3/rls.proto',
  'envoy/service/auth/v3/external_auth.proto',
  'envoy/service/accesslog/v3/als.proto',
  'grpc/health/v1/health.proto',
];

export const protos: protobuf.Root = loadProtos(PROTO_FILES);

/** A 64-bit field, as it is decoded. */
export type Int64 = number | { toNumber(): number };

export const toNumber = (value: Int64): number => (typeof value === 'number' ? value : value.toNumber());
