// The other end of `thread.ts`. A job that throws ends the thread, and its caller gets the error.
import { getHeapStatistics } from 'node:v8';
import { parentPort } from 'node:worker_threads';
import { fromBundle, toBundle } from './pieces.js';
import { lowerPriority } from './priority.js';
import { atOnce } from './steps.js';
import type { Order } from './thread.js';

const LARGE_HEAP_BYTES = 100 * 2 ** 20;

lowerPriority();

async function collectGarbage(): Promise<void> {
  try {
    // The library has no `gc`, and a session within the thread opens no port.
    const session = new (await import('node:inspector/promises')).Session();
    session.connect();
    await session.post('HeapProfiler.collectGarbage');
    session.disconnect();
  } catch {
    // Node may have been built without the inspector.
  }
}

async function carryOut({ url, name, input }: Order): Promise<void> {
  const job = (await import(url))[name];
  const output = atOnce(toBundle(job(atOnce(fromBundle(input)))));
  // While the kernel takes memory back, the main thread can get none. It needs the most just after the answer.
  if (getHeapStatistics().total_heap_size > LARGE_HEAP_BYTES) await collectGarbage();
  parentPort!.postMessage(output);
}

/** From Node 24, the main thread has to free whatever memory a thread still holds at its end, and does so in one pause. */
const end = (): Promise<void> => collectGarbage().then(() => process.exit());

parentPort!.on('message', (order: Order | 'end') => (order === 'end' ? end() : carryOut(order)));
