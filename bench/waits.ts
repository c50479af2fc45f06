// The checks come from a process of their own, so that a benchmark's own pauses do not pass for Weir's.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import type { ProbeOrder } from './stall-probe.js';
import { stolenMs } from './usage.js';

const probe = fork(new URL('stall-probe.ts', import.meta.url));

probe.once('exit', (code) => code && probe.emit('error', new Error('the probe lost its connection')));

async function tellProbe(order: ProbeOrder | 'stop'): Promise<number> {
  probe.send(order);
  return (await once(probe, 'message'))[0];
}

export interface Waits {
  /** How long the work took. */
  readonly seconds: number;
  readonly longestMs: number;
  /** If this is high, the longest wait may be the host's doing. */
  readonly stolenMs: number;
}

/** Sends the checks to an HTTP port, in turn, for as long as the work takes. */
export async function waitsDuring(work: () => Promise<unknown>, port: number, checks: object[]): Promise<Waits> {
  await tellProbe({ port, checks: checks.map((check) => JSON.stringify(check)) });
  const [started, stolenBefore] = [performance.now(), stolenMs()];
  await work();
  const seconds = (performance.now() - started) / 1000;
  return { seconds, longestMs: await tellProbe('stop'), stolenMs: stolenMs() - stolenBefore };
}

export const endProbe = (): boolean => probe.kill();
