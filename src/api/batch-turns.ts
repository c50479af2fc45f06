import { Queue } from '../background/queue.js';
import { idleMs } from '../store/idleness.js';

/** No more than this are sent to one Redis server at once anyway. */
const ENOUGH_CHECKS = 1024;
const REVIEW_MS = 10;
/** Past this, the process is waiting for a distant or stalled Redis, and taking turns would only add to the wait. */
const MAX_IDLE_SHARE = 2 / 3;

/**
 * Starts parallel batch calls a few at a time, in order. With thousands of checks under way, the garbage collector
 * would copy each several times, which more than doubles its cost.
 */
export class BatchTurns {
  waitingChecks = 0;
  #startedChecks = 0;
  readonly #waiting = new Queue<() => void>();
  #review: NodeJS.Timeout | undefined;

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
    if (!this.#review) this.#planReview();
    return new Promise((resolve) => {
      this.#waiting.push(() => {
        this.waitingChecks -= checks;
        this.#startedChecks += checks;
        resolve();
      });
    });
  }

  #planReview(): void {
    const [since, idleBefore] = [performance.now(), idleMs()];
    this.#review = setTimeout(() => {
      this.#review = undefined;
      const wasIdle = idleMs() - idleBefore > MAX_IDLE_SHARE * (performance.now() - since);
      while (wasIdle && this.#waiting.size > 0) this.#waiting.shift()!();
      if (this.#waiting.size > 0) this.#planReview();
    }, REVIEW_MS);
  }
}
