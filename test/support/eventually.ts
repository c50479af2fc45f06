import { setTimeout as sleep } from 'node:timers/promises';

const POLL_INTERVAL_MS = 20;

/** Retries `attempt` while it throws or returns `false`, then gives its result. */
export async function eventually<T>(attempt: () => T | Promise<T>, timeoutMs = 10_000): Promise<T> {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    try {
      const result = await attempt();
      if (result === false) throw new Error(`still false after ${timeoutMs} ms: ${attempt}`);
      return result;
    } catch (failure) {
      if (performance.now() > deadline) throw failure;
    }
    await sleep(POLL_INTERVAL_MS);
  }
}
