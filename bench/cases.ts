import type { ContenderName } from './contenders.js';
import type { RedisKind } from './redis.js';
import type { Workload } from './workload.js';

/** Contenders that take turns on one Redis or one Redis Cluster. */
export interface Case {
  contenders: ContenderName[];
  /** Where it differs from three limits over 100,000 subjects. */
  workload?: Partial<Workload>;
  /** Counts in a Redis Cluster instead of a single Redis. */
  cluster?: boolean;
  /** Keeps this many calls open instead of 64, which is also the most. */
  inFlight?: number;
  /** Latency is measured at this part of the slowest contender's full rate, instead of a quarter. */
  shareOfFullLoad?: number;
  behindEnvoy?: boolean;
  /** Offers more calls than each contender can answer, instead of measuring latency. They must all speak gRPC. */
  overload?: boolean;
}

export const CASES = {
  http: { contenders: ['weir-http', 'empty-http'] },
  grpc: { contenders: ['weir-grpc-js', 'empty-grpc'] },
  servers: { contenders: ['weir-grpc', 'weir-grpc-js'] },
  flexible: { contenders: ['weir-http', 'flexible'] },
  batch: { contenders: ['weir-batch', 'weir-http'] },
  'batch-light': { contenders: ['weir-batch', 'weir-http'], inFlight: 8 },
  rules: { contenders: ['weir-10000-rules', 'weir-10-rules'] },
  'one-limit-http': { contenders: ['weir-http', 'empty-http'], workload: { limits: 1 } },
  'one-limit-grpc': { contenders: ['weir-grpc-js', 'empty-grpc'], workload: { limits: 1 } },
  hot: { contenders: ['weir-http', 'flexible', 'weir-grpc'], workload: { subjects: 1 } },
  flood: { contenders: ['weir-http', 'flexible', 'weir-grpc'], workload: { subjects: 100, count: 1, flood: true } },
  envoy: { contenders: ['weir-grpc', 'weir-grpc-js', 'empty-grpc'], behindEnvoy: true },
  overload: { contenders: ['weir-grpc', 'weir-grpc-js'], overload: true },
  cluster: { contenders: ['weir-grpc', 'weir-grpc-one-redis', 'weir-grpc-global-rule'], cluster: true },
  light: { contenders: ['weir-grpc'], inFlight: 8 },
  peer: { contenders: ['weir-grpc-file', 'peer', 'weir-grpc'], shareOfFullLoad: 1 / 2 },
  'peer-grpc-js': { contenders: ['weir-grpc-js-file', 'peer'] },
  'peer-envoy': { contenders: ['weir-grpc-file', 'weir-grpc-js-file', 'peer'], behindEnvoy: true },
  'peer-overload': { contenders: ['weir-grpc-file', 'weir-grpc-js-file', 'peer'], overload: true },
  'peer-cluster': { contenders: ['weir-grpc-file', 'peer'], cluster: true },
  'peer-light': { contenders: ['weir-grpc-file', 'peer'], inFlight: 8 },
} satisfies Record<string, Case>;

export type CaseName = keyof typeof CASES;

export const needsPeer = ({ contenders }: Case): boolean => contenders.includes('peer');

export const redisKindOf = ({ cluster }: Case): RedisKind => (cluster ? 'cluster' : 'single');

export const isOverload = ({ overload }: Case): boolean => overload === true;
