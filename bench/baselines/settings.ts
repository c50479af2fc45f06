import type { Workload } from '../workload.js';

export interface BaselineSettings {
  port: number;
  redisUrl: string;
  workload: Workload;
}

/** A baseline is a process of its own, and takes its settings as one JSON argument. */
export const settings: BaselineSettings = JSON.parse(process.argv[2]!);
