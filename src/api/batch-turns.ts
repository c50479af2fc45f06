import { Queue } from '../background/queue.js';

/** No more than this are sent to one Redis server at once anyway. */
const ENOUGH_CHECKS = 1024;
/** The batches ahead may be waiting for a stalled server that this one does not need. */
const MAX_WAIT_MS = 50;

/**
 * Starts parallel batch calls a few at a time, in order. With thousands of checks under way, the garbage collector
 * would copy each several times, which more than doubles its cost.
 */
export class BatchTurns {
  waitingChecks = 0;
  #startedChecks = 0;
  readonly #waiting = new Queue<() => void>();

  async run<Result>(checks: number, decide: () => Promise<Result>): Promise<Result> {
    if (this.#startedChecks < ENOUGH_CHECKS) this.#startedChecks += checks;
    else await this.#turnFor(checks);
    try {
      return await decide();
    } finally {
      this.#startedChecks -= checks;
      while (this.#waiting.size > 0 && this.#startedChecks < ENOUGH_CHECKS) this.#waiting.shift()!();
    }
  }

  #turnFor(checks: number): Promise<void> {
    this.waitingChecks += checks;
    return new Promise((resolve) => {
      const start = (): void => {
        place.leave();
        clearTimeout(timer);
        this.waitingChecks -= checks;
        this.#startedChecks += checks;
        resolve();
      };
      const place = this.#waiting.push(start);
      const timer = setTimeout(start, MAX_WAIT_MS);
    });
  }
}
