import { type Place, Queue } from '../../../background/queue.js';
import type { Flow } from '../../../http2/application.js';
import { OverloadWatch } from './overload.js';

/** Shares of a call's time. */
const GIVES_WAY_AFTER = 1 / 2;
const IS_SHED_AFTER = 1 / 16;

/** A call that can start. Its times are those of `performance.now()`. */
export interface Job {
  readonly deadline: number;
  readonly timeoutMs: number;
  place: Place<Job> | undefined;
  start(): void;
  expire(): void;
  shed(): void;
  /** Starting it has thrown. */
  refuse(error: unknown): void;
}

function startSafely(job: Job): void {
  try {
    job.start();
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

  add(job: Job, isUrgent: boolean): void {
    this.#watch.added(this.#size === 0);
    job.place = (isUrgent ? this.#urgent : this.#fresh).push(job);
  }

  /** Starts one call, or ends one that is past its deadline. Gives false if the next has under `neededMs` left. */
  step(now: number, neededMs: number, lastTurnEnd: number): boolean {
    this.#watch.review(now, this.#size);
    // Only calls that a turn has passed over: other work, such as a reload, can make every call wait that long.
    if (this.#watch.isOverloaded) while (this.#hasFreshPast(IS_SHED_AFTER, lastTurnEnd)) this.#fresh.shift()!.shed();
    while (this.#hasFreshPast(GIVES_WAY_AFTER, now)) {
      const job = this.#fresh.shift()!;
      job.place = this.#stale.push(job);
    }
    if (this.#size === 0) return true;
    const oldest = this.#stale.first;
    const job = this.#urgent.first ?? (oldest && oldest.deadline < now ? oldest : (this.#fresh.first ?? oldest!));
    const leftMs = job.deadline - now;
    if (leftMs >= 0 && leftMs < neededMs) return false;
    job.place!.leave();
    if (leftMs < 0) job.expire();
    else {
      this.#watch.started();
      startSafely(job);
    }
    return true;
  }

  get #size(): number {
    return this.#urgent.size + this.#fresh.size + this.#stale.size;
  }

  /** Whether the oldest fresh call had used this share of its time by then. */
  #hasFreshPast(share: number, time: number): boolean {
    const job = this.#fresh.first;
    return job !== undefined && job.deadline - time < (1 - share) * job.timeoutMs;
  }
}
