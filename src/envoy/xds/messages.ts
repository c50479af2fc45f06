import protobuf from 'protobufjs';
import { loadProtos } from '../proto-files.js';

// Envoy Gateway nests a descriptor for each of up to 128 headers, and protobufjs would stop at 100.
Object.assign(protobuf.Reader, { recursionLimit: 300 });

const protos = loadProtos(['envoy/service/discovery/v3/ads.proto', 'ratelimit/config/ratelimit/v3/rls_conf.proto']);

export const STREAM_PATH = '/envoy.service.discovery.v3.AggregatedDiscoveryService/StreamAggregatedResources';
export const TYPE_URL = 'type.googleapis.com/ratelimit.config.ratelimit.v3.RateLimitConfig';

export const DiscoveryRequest: protobuf.Type = protos.lookupType('DiscoveryRequest');
export const DiscoveryResponse: protobuf.Type = protos.lookupType('DiscoveryResponse');
export const RateLimitConfig: protobuf.Type = protos.lookupType('RateLimitConfig');

export interface Resource {
  readonly type_url: string;
  readonly value: Uint8Array;
}

export interface Response {
  readonly versionInfo: string;
  readonly nonce: string;
  readonly resources: readonly Resource[];
}
