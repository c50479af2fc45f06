import { onCleanUp } from './cleanup.js';
import { eventually } from './eventually.js';

const MAX_LOAD_MS = 60_000;

/** Keeps calls in flight until it is stopped, and keeps what each gave or threw. */
export function startLoad<Result>(send: (index: number) => Promise<Result>, concurrency = 8) {
  const results: Result[] = [];
  let deadline = performance.now() + MAX_LOAD_MS;
  let sent = 0;
  const loops = Array.from({ length: concurrency }, async () => {
    while (performance.now() < deadline) {
      results.push(await send(sent++).catch((error) => error));
      // A call that needs no I/O would otherwise starve everything else.
      await new Promise(setImmediate);
    }
  });
  async function stop() {
    deadline = 0;
    await Promise.all(loops);
    return results;
  }
  onCleanUp(stop);
  return {
    stop,
    /** Waits until so many further results in a row satisfy `holds`. */
    async until(holds: (result: Result) => boolean, count = 50) {
      const from = results.length;
      await eventually(() => results.length >= from + count && results.slice(-count).every(holds), 25_000);
    },
  };
}
