import { fileURLToPath } from 'node:url';
import { freePort } from '../test/support/ports.js';
import { startProcess } from '../test/support/processes.js';
import { startWeir, type WeirOptions } from '../test/support/weir.js';
import type { BaselineSettings } from './baselines/settings.js';
import type { Address } from './client/client.js';
import type { Peer } from './options.js';
import { policyOf, type Workload } from './workload.js';

export interface Service extends Address {
  pid: number;
  /** Only Weir has them. */
  metrics?: () => Promise<string>;
}

export interface Setting {
  workload: Workload;
  redisUrl: string;
  peer?: Peer;
  earlier?: string;
}

export type StartService = (setting: Setting) => Promise<Service>;

const host = '127.0.0.1';

// On saturated cores the default deadline would turn a slow answer from Redis into a degraded one.
export const PATIENT_WITH_REDIS = { WEIR_REDIS_TIMEOUT: '1s' };

export function weir(listener: 'httpPort' | 'grpcPort', options: WeirOptions = {}): StartService {
  return async ({ workload, redisUrl, earlier }) => {
    const env = { ...PATIENT_WITH_REDIS, ...options.env };
    const started = await startWeir({ policy: policyOf(workload), redis: redisUrl, bin: earlier, ...options, env });
    // In 0.1, Weir's own gRPC server has only the second port.
    const port = earlier && listener === 'grpcPort' && !options.env ? started.fastGrpcPort : started[listener];
    return { host, port, pid: started.pid, metrics: started.metrics };
  };
}

/** Runs a file of baselines/. */
export function baseline(name: string): StartService {
  return async ({ workload, redisUrl }) => {
    const file = fileURLToPath(new URL(`baselines/${name}.ts`, import.meta.url));
    const settings: BaselineSettings = { port: await freePort(), redisUrl, workload };
    const started = startProcess(process.execPath, ['--import', 'tsx', file, JSON.stringify(settings)]);
    await started.waitUntil(() => started.output().includes('listening'));
    return { host, port: settings.port, pid: started.pid };
  };
}

export const givenPeer: StartService = async ({ peer }) => ({ ...peer!.address, pid: peer!.pid });
