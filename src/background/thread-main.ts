// The other end of `thread.ts`. A job that throws ends the thread, and its caller gets the error.
import { parentPort } from 'node:worker_threads';
import { fromBundle, toBundle } from './pieces.js';
import { lowerPriority } from './priority.js';
import { atOnce } from './steps.js';
import type { Order } from './thread.js';

lowerPriority();

async function carryOut({ url, name, input }: Order): Promise<void> {
  const job = (await import(url))[name];
  parentPort!.postMessage(atOnce(toBundle(job(atOnce(fromBundle(input))))));
}

/** The library has no `gc`, and a session within the thread opens no port. Node may have been built without it. */
async function collectGarbage(): Promise<void> {
  const session = new (await import('node:inspector/promises')).Session();
  session.connect();
  await session.post('HeapProfiler.collectGarbage');
}

/** From Node 24, the main thread has to free whatever memory a thread still holds at its end, and does so in one pause. */
const end = (): Promise<void> => collectGarbage().finally(() => process.exit());

parentPort!.on('message', (order: Order | 'end') => (order === 'end' ? end() : carryOut(order)));
