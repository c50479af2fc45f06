import { type Place, Queue } from '../../../background/queue.js';
import type { Flow } from '../../../http2/application.js';
import { OverloadWatch } from './overload.js';

/** Shares of a call's time. */
const GIVES_WAY_AFTER = 1 / 2;
const IS_SHED_AFTER = 1 / 16;

/** An urgent job goes to the front of its backlog. */
export type JobKind = 'urgent' | 'single' | 'batch';

/** A call that can start. Its times are those of `performance.now()`. */
export interface Job {
  readonly kind: JobKind;
  readonly deadline: number;
  readonly timeoutMs: number;
  place: Place<Job> | undefined;
  start(now: number): void;
  expire(): void;
  shed(): void;
  /** Starting it has thrown. */
  refuse(error: unknown): void;
}

const hasUsed = ({ deadline, timeoutMs }: Job, share: number, time: number): boolean =>
  deadline - time < (1 - share) * timeoutMs;

function startSafely(job: Job, now: number): void {
  try {
    job.start(now);
  } catch (error) {
    job.refuse(error);
  }
}

/**
 * The calls of one connection that wait to start, oldest first. One that has used half of its time gives way to the others.
 * Otherwise, under overload, every call would start just before its deadline, and none would be answered in time.
 * A lasting overload is shed, since collecting garbage around a long queue takes the time that its calls need.
 */
export class Backlog {
  /** Among the backlogs that take turns. */
  place: Place<Backlog> | undefined;
  readonly #flow: Flow;
  readonly #urgent = new Queue<Job>();
  readonly #fresh = new Queue<Job>();
  readonly #stale = new Queue<Job>();
  readonly #watch = new OverloadWatch();

  constructor(flow: Flow) {
    this.#flow = flow;
  }

  get hasWork(): boolean {
    return this.#size > 0 && !this.#flow.isCongested;
  }

  add(job: Job): void {
    this.#watch.added(this.#size === 0);
    job.place = (job.kind === 'urgent' ? this.#urgent : this.#fresh).push(job);
  }

  /** Starts one call, or ends one that is past its deadline. Gives false if the next call must wait for room. */
  step(now: number, hasRoomFor: (job: Job) => boolean, lastTurnEnd: number): boolean {
    this.#watch.review(now, this.#size);
    this.#setAsideOld(now, lastTurnEnd);
    if (this.#size === 0) return true;
    const oldest = this.#stale.first;
    const job = this.#urgent.first ?? (oldest && oldest.deadline < now ? oldest : (this.#fresh.first ?? oldest!));
    const isLate = job.deadline < now;
    if (!isLate && !hasRoomFor(job)) {
      this.#watch.heldBack();
      return false;
    }
    job.place!.leave();
    if (isLate) job.expire();
    else {
      this.#watch.started();
      startSafely(job, now);
    }
    return true;
  }

  get #size(): number {
    return this.#urgent.size + this.#fresh.size + this.#stale.size;
  }

  #setAsideOld(now: number, lastTurnEnd: number): void {
    for (let job = this.#fresh.first; job; job = this.#fresh.first) {
      // Only if a turn has passed it over: other work, such as a reload, can make every call wait that long.
      const isShed = hasUsed(job, IS_SHED_AFTER, lastTurnEnd) && this.#watch.hasLastedFor(job.timeoutMs);
      if (!isShed && !hasUsed(job, GIVES_WAY_AFTER, now)) return;
      this.#fresh.shift();
      if (isShed) job.shed();
      else job.place = this.#stale.push(job);
    }
  }
}
