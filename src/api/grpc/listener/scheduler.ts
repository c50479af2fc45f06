import { Queue } from '../../../background/queue.js';
import type { Backlog, Job, JobKind } from './backlog.js';
import { Deciding } from './deciding.js';

/** Between two turns the sockets are read, which brings cancellations and Redis's replies. */
const TURN_MS = 1;

/** Starts the calls of all connections, one from each in turn, as fast as the process can decide them. */
export class Scheduler {
  readonly #backlogs = new Queue<Backlog>();
  /** Counted by kind, so that a few batches that wait for a stalled Redis block no gateway's check and no health check. */
  readonly #deciding: Record<JobKind, Deciding> = {
    urgent: new Deciding(),
    single: new Deciding(),
    batch: new Deciding(),
  };
  #now = 0;
  #nextTurn: NodeJS.Immediate | undefined;

  wake(backlog: Backlog): void {
    backlog.place ??= this.#backlogs.push(backlog);
    this.#planTurn();
  }

  /** A negative load is that of a call that has been decided. */
  addLoad(load: number, kind: JobKind): void {
    this.#deciding[kind].addLoad(load, this.#now);
    this.#planTurn();
  }

  get #isDeciding(): boolean {
    const { urgent, single, batch } = this.#deciding;
    return urgent.calls + single.calls + batch.calls > 0;
  }

  #planTurn(): void {
    if (this.#backlogs.size === 0) return;
    this.#nextTurn ??= setImmediate(this.#turn);
    this.#nextTurn.ref();
  }

  readonly #hasRoomFor = ({ kind, deadline }: Job): boolean => {
    // A batch would join the single calls' queue at Redis too.
    if (kind === 'batch' && !this.#deciding.single.hasRoomUntil(deadline, this.#now)) return false;
    return this.#deciding[kind].hasRoomUntil(deadline, this.#now);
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
    this.#nextTurn = this.#isDeciding ? setImmediate(this.#turn).unref() : undefined;
    // Otherwise the next decision, or the next call, brings a turn.
    if (heldBack < this.#backlogs.size) this.#planTurn();
  };
}
