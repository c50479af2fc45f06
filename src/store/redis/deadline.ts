import { idleMs, wasTooBusy } from '../idleness.js';
import { Unanswered } from '../store.js';

const STALL_MS = 20;
const MAX_WAITS = 5;

/**
 * Calls `onLate` after `timeoutMs`, unless the function that it gives is called first. It waits again if this process was
 * stalled or busy, which is not Redis's fault.
 */
export function startDeadline(timeoutMs: number, onLate: (message: string) => void): () => void {
  const idleBefore = idleMs();
  let timer: NodeJS.Timeout;
  let isMet = false;
  function wait(count: number): void {
    const due = performance.now() + timeoutMs;
    timer = setTimeout(() => {
      const isOurFault = performance.now() - due > STALL_MS || wasTooBusy(idleBefore, timeoutMs);
      if (isOurFault && count < MAX_WAITS) wait(count + 1);
      // Node runs due timers before it reads sockets, so the reply may be waiting already.
      else setImmediate(() => isMet || onLate(`no answer within ${timeoutMs} ms`));
    }, timeoutMs);
  }
  wait(1);
  return () => {
    isMet = true;
    clearTimeout(timer);
  };
}

/** Rejects with `Unanswered` at the deadline. */
export function withDeadline<Value>(call: Promise<Value>, timeoutMs: number): Promise<Value> {
  return new Promise((resolve, reject) => {
    call.then(resolve, reject).then(startDeadline(timeoutMs, (message) => reject(new Unanswered(message, call))));
  });
}
