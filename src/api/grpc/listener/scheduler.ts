import { type Place, Queue } from '../../../background/queue.js';
import type { Flow } from '../../../http2/application.js';

/** Between two turns the sockets are read, which brings cancellations and Redis's replies. */
const TURN_MS = 1;
/** No call starts while this many checks, or KiB of messages, are being decided. */
const MAX_LOAD = 4096;
/** Up to this many calls being decided, a long wait is Redis's distance, and no sign of a queue before it. */
const FEW_CALLS = 64;

/** A call that can start. Its times are those of `performance.now()`. */
export interface Job {
  readonly deadline: number;
  /** When half of its time is gone. */
  readonly halfTime: number;
  place: Place<Job> | undefined;
  start(): void;
  expire(): void;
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
 */
export class Backlog {
  /** Among the backlogs that take turns. */
  place: Place<Backlog> | undefined;
  readonly #flow: Flow;
  readonly #urgent = new Queue<Job>();
  readonly #fresh = new Queue<Job>();
  readonly #stale = new Queue<Job>();

  constructor(flow: Flow) {
    this.#flow = flow;
  }

  get hasWork(): boolean {
    return this.#urgent.size + this.#fresh.size + this.#stale.size > 0 && !this.#flow.isCongested;
  }

  add(job: Job, isUrgent: boolean): void {
    job.place = (isUrgent ? this.#urgent : this.#fresh).push(job);
  }

  /** Starts one call, or ends one that is past its deadline. Gives false if the next has under `neededMs` left. */
  step(now: number, neededMs: number): boolean {
    while (this.#fresh.size > 0 && this.#fresh.first!.halfTime < now) {
      const job = this.#fresh.shift()!;
      job.place = this.#stale.push(job);
    }
    const oldest = this.#stale.first;
    const job = this.#urgent.first ?? (oldest && oldest.deadline < now ? oldest : (this.#fresh.first ?? oldest!));
    const leftMs = job.deadline - now;
    if (leftMs >= 0 && leftMs < neededMs) return false;
    job.place!.leave();
    if (leftMs < 0) job.expire();
    else startSafely(job);
    return true;
  }
}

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
  get #neededMs(): number {
    return this.#startTimes.size > FEW_CALLS ? 2 * (this.#now - this.#startTimes.first!) : 0;
  }

  readonly #turn = (): void => {
    const end = performance.now() + TURN_MS;
    let heldBack = 0;
    while (this.#canStart && heldBack < this.#backlogs.size) {
      this.#now = performance.now();
      if (this.#now > end) break;
      const backlog = this.#backlogs.shift()!;
      if (backlog.hasWork) heldBack = backlog.step(this.#now, this.#neededMs) ? 0 : heldBack + 1;
      backlog.place = backlog.hasWork ? this.#backlogs.push(backlog) : undefined;
    }
    // Booked now, it comes before the verdicts that the next read brings, so Redis has work while those are answered.
    // Without a reference, it waits for that read.
    this.#nextTurn = this.#load > 0 ? setImmediate(this.#turn).unref() : undefined;
    // Otherwise the next decision, or the next call, brings a turn.
    if (heldBack < this.#backlogs.size) this.#planTurn();
  };
}
