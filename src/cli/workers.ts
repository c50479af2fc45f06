import cluster, { type Worker } from 'node:cluster';
import type { Pieces } from '../background/pieces.js';
import { Channel, type SupervisorCalls, type WorkerCalls } from './channel.js';
import { createLog } from './create-log.js';
import type { ServeFlags } from './serve-flags.js';

const RESTART_DELAY_MS = 500;

export const isSupervisor = ({ workers }: ServeFlags): boolean => workers > 1 && cluster.isPrimary;

/** Keeps `--workers` servers running on one set of ports. */
export async function superviseWorkers(flags: ServeFlags): Promise<void> {
  const log = createLog(flags.logLevel, flags.logFormat);
  const serving = new Map<Worker, Channel<WorkerCalls>>();
  const kept = new Map<string, Pieces>();
  let hasServed = false;
  let stopping = false;

  function fork(): void {
    if (stopping) return;
    const worker = cluster.fork().on('error', (err) => log.warn({ err }, 'Lost touch with a worker'));
    const channel: Channel<WorkerCalls> = new Channel(worker, {
      ready() {
        serving.set(worker, channel);
        // The first goes alone, so that a bad policy or a taken port is reported once.
        if (!hasServed) for (let count = 1; count < flags.workers; count++) fork();
        hasServed = true;
      },
      keep: (name, value) => void kept.set(name, value),
      kept: (name) => kept.get(name),
      scrapeAll: () => Promise.all([...new Set([channel, ...serving.values()])].map((each) => each.call('scrape'))),
    } satisfies SupervisorCalls);
  }

  cluster.on('exit', (worker, code, signal) => {
    serving.delete(worker);
    if (stopping) return;
    if (!hasServed) process.exit(code || 1);
    log.error({ worker: worker.process.pid, code, signal }, 'A worker died; starting another');
    setTimeout(fork, RESTART_DELAY_MS);
  });
  for (const signal of ['SIGHUP', 'SIGTERM', 'SIGINT'] as const) {
    process.on(signal, () => {
      stopping ||= signal !== 'SIGHUP';
      for (const worker of Object.values(cluster.workers ?? {})) worker?.process.kill(signal);
    });
  }
  // Messages hold bytes, which JSON would spell out.
  cluster.setupPrimary({ serialization: 'advanced' });
  fork();
}
