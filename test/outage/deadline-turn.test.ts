// In a file without replicas: fake timers would swallow theirs, and stop all sliced work in the process.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished, vi } from 'vitest';
import { CallerDeadlines } from '../../src/store/failover/caller-deadlines.js';

it('takes a verdict that is read in the turn of the deadline, and so comes at its end', async () => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  let deliver: (verdict) => void;
  const call = new Promise((resolve) => {
    deliver = resolve;
  });
  const raced = new CallerDeadlines().race(call, 1, 0);
  // A process that was never idle would wait on in any case.
  await sleep(5);
  vi.advanceTimersByTime(1);
  setImmediate(deliver, 'the verdict');
  expect(await raced).toBe('the verdict');
});
