// The other end of `thread.ts`. A job that throws ends the thread, and its caller gets the error.
import { parentPort } from 'node:worker_threads';
import { fromBundle, toBundle } from './pieces.js';
import { lowerPriority } from './priority.js';
import { atOnce } from './steps.js';
import type { Order } from './thread.js';

lowerPriority();

async function carryOut({ url, name, input }: Order): Promise<void> {
  const job = (await import(url))[name];
  const output = atOnce(toBundle(job(atOnce(fromBundle(input)))));
  parentPort!.postMessage(output, [output.bytes]);
}

/** From Node 24, the main thread has to free whatever memory a thread still holds at its end, and does so in one pause. */
function end(): void {
  globalThis.gc?.({ type: 'major', flavor: 'last-resort' });
  process.exit();
}

parentPort!.on('message', (order: Order | 'end') => (order === 'end' ? end() : carryOut(order)));
