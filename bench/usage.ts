import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Redis } from 'ioredis';

const IDLE_SAMPLE_MS = 200;
const IDLE_US = 10_000;
const IDLE_TIMEOUT_MS = 30_000;

/** The time that all of the process's threads have run. `stat` has it only in hundredths of a second. */
export function processCpuUs(pid: number): number {
  const nanosecondsOf = (thread: string): number =>
    Number.parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8'), 10);
  return readdirSync(`/proc/${pid}/task`).reduce((sum, thread) => sum + nanosecondsOf(thread), 0) / 1000;
}

/** Waits until the process uses next to no CPU. Gives false if it is still busy at the timeout. */
export async function untilIdle(pid: number): Promise<boolean> {
  for (let waitedMs = 0; waitedMs < IDLE_TIMEOUT_MS; waitedMs += IDLE_SAMPLE_MS) {
    const beforeUs = processCpuUs(pid);
    await sleep(IDLE_SAMPLE_MS);
    if (processCpuUs(pid) - beforeUs <= IDLE_US) return true;
  }
  return false;
}

/** How long a virtual machine's host has kept its cores from running. */
export const stolenMs = (): number => Number(readFileSync('/proc/stat', 'utf8').split(/\s+/)[8]) * 10;

export function residentMiB(pid: number): number {
  return Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))![1]) / 1024;
}

export async function redisUsage(redis: Redis) {
  const info = await redis.info();
  const field = (name: string) => Number(new RegExp(`^${name}:(.*)`, 'm').exec(info)![1]);
  return {
    cpuUs: (field('used_cpu_user') + field('used_cpu_sys')) * 1e6,
    commands: field('total_commands_processed'),
    memoryBytes: field('used_memory'),
  };
}
