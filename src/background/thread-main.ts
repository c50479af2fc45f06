// The other end of `thread.ts`. A job that throws ends the thread, and its caller gets the error.
import { parentPort } from 'node:worker_threads';
import { fromBundle, toBundle } from './pieces.js';
import { lowerPriority } from './priority.js';
import { atOnce } from './steps.js';
import type { Order } from './thread.js';

lowerPriority();

parentPort!.on('message', async ({ url, name, input }: Order) => {
  const job = (await import(url))[name];
  const output = atOnce(toBundle(job(atOnce(fromBundle(input)))));
  parentPort!.postMessage(output, [output.bytes]);
});
