import type { DropIn } from '../envoy/environment.js';
import type { Switches } from '../envoy/switches.js';
import type { LOG_FORMATS, LOG_LEVELS } from '../telemetry/log.js';

export const GRPC_SERVERS = ['weir', 'grpc-js'] as const;

export interface ServeFlags {
  policy?: string[];
  dropIn?: DropIn;
  strayArguments: string[];
  domainAlgorithm?: Switches['algorithm'];
  kubernetes?: boolean;
  kubeconfig?: string;
  namespace?: string;
  redis?: string;
  redisTimeout: number;
  redisCa?: string;
  redisCert?: string;
  redisKey?: string;
  keyPrefix: string;
  maxKeys: number;
  expectedReplicas: number;
  host: string;
  httpPort: number;
  grpcPort: number;
  grpcServer: (typeof GRPC_SERVERS)[number];
  fastGrpcPort?: number;
  tlsCert?: string;
  tlsKey?: string;
  tlsClientCa?: string;
  apiToken?: string;
  adminHost?: string;
  adminPort?: number;
  adminToken?: string;
  workers: number;
  drainDelay: number;
  grpcMaxConnectionAge: number;
  logLevel: (typeof LOG_LEVELS)[number];
  logFormat?: (typeof LOG_FORMATS)[number];
}
