import { idleMs, wasTooBusy } from '../idleness.js';
import { Unanswered, type Verdict } from '../store.js';

const TOO_SLOW = "no answer within the caller's deadline";
/** Past this many, calls would pile up: callers that are answered early do not slow down as Redis does. */
const MAX_ABANDONED = 32;
/** As a part of the first wait. One such wait more still ends before the caller's own deadline. */
const EXTRA_WAIT = 0.25;

/** Checks whose callers stop waiting in the same millisecond. A timer for each would show at full load. */
class Cohort {
  readonly dueAt: number;
  #timer: NodeJS.Timeout;
  readonly #giveUps: (() => void)[] = [];
  #waiting = 0;

  constructor(dueAt: number, now: number) {
    const idleBefore = idleMs();
    const waitMs = dueAt - now;
    const onDue = (): void => {
      if (wasTooBusy(idleBefore, waitMs)) this.#timer = setTimeout(onDue, EXTRA_WAIT * waitMs);
      // Node runs due timers before it reads sockets, so the replies may be waiting already. They come at the turn's end.
      else setImmediate(() => setImmediate(this.#giveUp));
    };
    this.dueAt = dueAt;
    this.#timer = setTimeout(onDue, waitMs);
  }

  get isOver(): boolean {
    return this.#waiting === 0;
  }

  join(giveUp: () => void): void {
    this.#giveUps.push(giveUp);
    this.#waiting++;
  }

  leave(): void {
    if (--this.#waiting === 0) clearTimeout(this.#timer);
  }

  readonly #giveUp = (): void => {
    for (const giveUp of this.#giveUps) giveUp();
  };
}

/** The verdict, whenever it comes: Redis's own deadline may pass too. */
const atLast = (call: Promise<Verdict>): Promise<Verdict> =>
  call.catch((error) => (error instanceof Unanswered ? (error.lateReply as Promise<Verdict>) : Promise.reject(error)));

/**
 * Stops waiting for Redis when the caller is about to. The call goes on under Redis's own deadline, and only that one
 * counts towards the breaker. While the process is too busy to read the reply it waits on, since Redis is not at fault.
 */
export class CallerDeadlines {
  readonly #onMissed: (() => void) | undefined;
  #latest: Cohort | undefined;
  /** Calls that Redis has yet to answer, though their callers have had an answer. */
  #abandoned = 0;

  constructor(onMissed?: () => void) {
    this.#onMissed = onMissed;
  }

  /** Redis is too slow for these callers just now, and is sent no more of their checks until it catches up. */
  get isBehind(): boolean {
    return this.#abandoned >= MAX_ABANDONED;
  }

  /** Rejects with `Unanswered` at `answerBy`. */
  race(call: Promise<Verdict>, answerBy: number, now: number): Promise<Verdict> {
    const dueAt = Math.floor(Math.max(answerBy, now + 1));
    if (this.#latest?.dueAt !== dueAt || this.#latest.isOver) this.#latest = new Cohort(dueAt, now);
    const cohort = this.#latest;
    return new Promise((resolve, reject) => {
      let isOpen = true;
      const close = (): void => {
        if (isOpen) cohort.leave();
        isOpen = false;
      };
      cohort.join(() => {
        if (!isOpen) return;
        close();
        this.#abandoned++;
        call.then(this.#caughtUp, this.#caughtUp);
        reject(new Unanswered(TOO_SLOW, atLast(call)));
        this.#onMissed?.();
      });
      call.then(
        (verdict) => {
          close();
          resolve(verdict);
        },
        (error) => {
          close();
          reject(error);
        },
      );
    });
  }

  readonly #caughtUp = (): void => {
    this.#abandoned--;
  };
}
