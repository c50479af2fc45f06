import { Queue } from '../../../background/queue.js';

/** No call of a kind starts while this many checks, or KiB of messages, are being decided. */
const MAX_LOAD = 4096;
/** Up to this many calls being decided, a long wait is Redis's distance, and no sign of a queue before it. */
const FEW_CALLS = 64;

/** The calls of one kind that have started, and have no answer yet. */
export class Deciding {
  /** Calls are decided nearly in order, so a decision takes the first away. */
  readonly #startTimes = new Queue<number>();
  #load = 0;

  get calls(): number {
    return this.#startTimes.size;
  }

  /** A call adds its load when it starts, and takes it away when it is decided. */
  addLoad(load: number, now: number): void {
    this.#load += load;
    if (load > 0) this.#startTimes.push(now);
    else this.#startTimes.shift();
  }

  /** When Redis is the one that cannot keep up, a call that joined its queue would only make the others late too. */
  hasRoomUntil(deadline: number, now: number): boolean {
    if (this.#load >= MAX_LOAD) return false;
    return this.calls <= FEW_CALLS || deadline - now >= 2 * (now - this.#startTimes.first!);
  }
}
