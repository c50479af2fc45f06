// Sends one check after another, a millisecond apart. Given an order it starts; given 'stop' it says the longest wait.
import { setTimeout as sleep } from 'node:timers/promises';
import { connectHttp1 } from './client/http1.js';

export interface ProbeOrder {
  readonly port: number;
  /** As JSON. They are sent in turn. */
  readonly checks: readonly string[];
}

const requestFor = (check: string): Buffer =>
  Buffer.from(`POST /v1/check HTTP/1.1\r\nhost: weir\r\ncontent-length: ${check.length}\r\n\r\n${check}`);

let isProbing = false;

async function probe({ port, checks }: ProbeOrder): Promise<void> {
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
  const requests = checks.map(requestFor);
  let asked = 0;
  const ask = () =>
    new Promise<void>((resolve) => {
      answered = resolve;
      client.send(requests[asked++ % requests.length]!, 0);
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

process.on('message', (order: ProbeOrder | 'stop') => {
  isProbing = order !== 'stop';
  if (order !== 'stop') probe(order);
});
