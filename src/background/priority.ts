import { readdirSync } from 'node:fs';
import { constants, getPriority, setPriority } from 'node:os';

// Checks come first when the cores are busy. Only Linux gives each thread a priority of its own.

/** Without an id, of the thread that calls. */
export function lowerPriority(threadId = 0): void {
  if (process.platform !== 'linux') return;
  setPriority(threadId, Math.max(getPriority(threadId), constants.priority.PRIORITY_BELOW_NORMAL));
}

/** V8 marks garbage on four threads, however few cores there are. */
export function lowerPriorityOfHelpers(): void {
  try {
    for (const id of readdirSync('/proc/self/task').map(Number)) if (id !== process.pid) lowerPriority(id);
  } catch {
    // Without /proc, or in a sandbox that refuses, they keep their priority.
  }
}
