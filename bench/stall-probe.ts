// Sends one check after another, a millisecond apart. It is a process of its own, so that the garbage collections of
// `stalls.ts`, which holds large policies, do not pass for Weir's. Given a port it starts; given 0 it says the longest wait.
import { setTimeout as sleep } from 'node:timers/promises';
import { connectHttp1 } from './client/http1.js';

const CHECK = Buffer.from('POST /v1/check HTTP/1.1\r\nhost: weir\r\ncontent-length: 12\r\n\r\n{"user":"a"}');

let isProbing = false;

async function probe(port: number): Promise<void> {
  let answered = (): void => {};
  const client = await connectHttp1(
    { host: '127.0.0.1', port },
    {
      replied: () => answered(),
      failed: (error) => {
        throw error;
      },
    },
    // Weir ends a connection that sends nothing for 30 seconds, with a 408.
    1,
  );
  const ask = () =>
    new Promise<void>((resolve) => {
      answered = resolve;
      client.send(CHECK, 0);
    });
  await ask();
  process.send!('ready');
  let longestMs = 0;
  while (isProbing) {
    const sent = performance.now();
    await ask();
    longestMs = Math.max(longestMs, performance.now() - sent);
    await sleep(1);
  }
  client.close();
  process.send!(longestMs);
}

process.on('message', (port: number) => {
  isProbing = port > 0;
  if (isProbing) probe(port);
});
