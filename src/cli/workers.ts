import cluster, { type Worker } from 'node:cluster';
import { AggregatorRegistry, type Registry } from 'prom-client';
import { createLog } from '../telemetry/log.js';
import type { ServeFlags } from './serve.js';

const RESTART_DELAY_MS = 500;

type Message = { weir: 'ready' } | { weir: 'metrics'; text?: string };

export const isSupervisor = ({ workers }: ServeFlags): boolean => workers > 1 && cluster.isPrimary;

/** Keeps `--workers` servers running on one set of ports. */
export async function superviseWorkers(flags: ServeFlags): Promise<void> {
  const log = createLog(flags.logLevel, flags.logFormat);
  const metrics = new AggregatorRegistry();
  const workers = (): Worker[] => Object.values(cluster.workers ?? {}) as Worker[];
  let serving = false;
  let stopping = false;

  const fork = (): unknown =>
    stopping || cluster.fork().on('error', (err) => log.warn({ err }, 'Lost touch with a worker'));
  cluster.on('message', async (worker, message: Message) => {
    if (message.weir === 'metrics')
      worker.send({ weir: 'metrics', text: await metrics.clusterMetrics().catch(() => undefined) });
    // The first goes alone, so that a bad policy or a taken port is reported once.
    if (message.weir !== 'ready' || serving) return;
    serving = true;
    for (let count = 1; count < flags.workers; count++) fork();
  });
  cluster.on('exit', (worker, code, signal) => {
    if (stopping) return;
    if (!serving) process.exit(code || 1);
    log.error({ worker: worker.process.pid, code, signal }, 'A worker died; starting another');
    setTimeout(fork, RESTART_DELAY_MS);
  });
  for (const signal of ['SIGHUP', 'SIGTERM', 'SIGINT'] as const) {
    process.on(signal, () => {
      stopping ||= signal !== 'SIGHUP';
      for (const worker of workers()) worker.process.kill(signal);
    });
  }
  fork();
}

/** A function that gives the metrics: in a worker, those of all workers together. */
export function metricsReader(registry: Registry): () => Promise<string> {
  if (cluster.isPrimary) return () => registry.metrics();
  AggregatorRegistry.setRegistries(registry);
  // Constructing one makes this process answer the supervisor's requests.
  new AggregatorRegistry();
  const waiting: ((text: string | undefined) => void)[] = [];
  process.on('message', (message: Message) => message.weir === 'metrics' && waiting.shift()?.(message.text));
  return () =>
    new Promise((resolve, reject) => {
      waiting.push((text) => (text ? resolve(text) : reject(new Error('A worker did not report its metrics'))));
      process.send?.({ weir: 'metrics' });
    });
}

export function announceReady(): void {
  cluster.worker?.send({ weir: 'ready' });
}
