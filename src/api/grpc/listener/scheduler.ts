import { Queue } from '../../../background/queue.js';
import type { Backlog } from './backlog.js';

/** Between two turns the sockets are read, which brings cancellations and Redis's replies. */
const TURN_MS = 1;
/** No call starts while this many checks, or KiB of messages, are being decided. */
const MAX_LOAD = 4096;
/** Up to this many calls being decided, a long wait is Redis's distance, and no sign of a queue before it. */
const FEW_CALLS = 64;

/** Starts the calls of all connections, one from each in turn, as fast as the process can decide them. */
export class Scheduler {
  readonly #backlogs = new Queue<Backlog>();
  /** One for each call that is being decided. Calls are decided nearly in order, so a decision takes the first away. */
  readonly #startTimes = new Queue<number>();
  #load = 0;
  #now = 0;
  #nextTurn: NodeJS.Immediate | undefined;

  wake(backlog: Backlog): void {
    backlog.place ??= this.#backlogs.push(backlog);
    this.#planTurn();
  }

  /** A call adds its load when it starts, and takes it away when it is decided. */
  addLoad(load: number): void {
    this.#load += load;
    if (load > 0) this.#startTimes.push(this.#now);
    else this.#startTimes.shift();
    this.#planTurn();
  }

  get #canStart(): boolean {
    return this.#backlogs.size > 0 && this.#load < MAX_LOAD;
  }

  #planTurn(): void {
    if (!this.#canStart) return;
    this.#nextTurn ??= setImmediate(this.#turn);
    this.#nextTurn.ref();
  }

  /** When Redis is the one that cannot keep up, a call that joined its queue would only make the others late too. */
  readonly #hasRoomFor = (leftMs: number): boolean => {
    if (this.#load >= MAX_LOAD) return false;
    return this.#startTimes.size <= FEW_CALLS || leftMs >= 2 * (this.#now - this.#startTimes.first!);
  };

  readonly #turn = (): void => {
    const lastTurnEnd = this.#now;
    const end = performance.now() + TURN_MS;
    let heldBack = 0;
    while (heldBack < this.#backlogs.size) {
      this.#now = performance.now();
      if (this.#now > end) break;
      const backlog = this.#backlogs.shift()!;
      if (backlog.hasWork) heldBack = backlog.step(this.#now, this.#hasRoomFor, lastTurnEnd) ? 0 : heldBack + 1;
      backlog.place = backlog.hasWork ? this.#backlogs.push(backlog) : undefined;
    }
    // Booked now, it comes before the verdicts that the next read brings, so Redis has work while those are answered.
    // Without a reference, it waits for that read.
    this.#nextTurn = this.#load > 0 ? setImmediate(this.#turn).unref() : undefined;
    // Otherwise the next decision, or the next call, brings a turn.
    if (heldBack < this.#backlogs.size) this.#planTurn();
  };
}
