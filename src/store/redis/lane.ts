import { RemoteClock } from '../remote-clock.js';
import { type Clock, Unanswered, Unavailable, type Verdict } from '../store.js';
import { type Batch, DECIDE } from './batch.js';
import type { RedisLink } from './link.js';
import type { RedisNode } from './node.js';
import type { ScriptCall } from './script.js';

/** About 10 ms of Redis's time, in counters. A script's fixed cost is that of a few more. */
const MAX_IN_FLIGHT = 1024;
const SCRIPT_COST = 3;
const RAN_TOO_LATE = 'the deadline had passed when Redis ran the call';

/**
 * The batches for one Redis server, in order. Only so many are sent at once, and the others wait here: a deadline runs
 * from the moment of sending, so it measures Redis, never this process's own backlog.
 */
export class Lane {
  readonly #link: RedisLink;
  readonly #node: RedisNode | undefined;
  readonly #givenClock: Clock | undefined;
  readonly #onAnswered: () => void;
  readonly #remoteClock = new RemoteClock();
  readonly #waiting: Batch[] = [];
  readonly #answered: [Batch, readonly Verdict[]][] = [];
  #inFlight = 0;
  #isFlushDue = false;

  /** `onAnswered` hears that there are verdicts to `deliver`. */
  constructor(link: RedisLink, node: RedisNode | undefined, givenClock: Clock | undefined, onAnswered: () => void) {
    this.#link = link;
    this.#node = node;
    this.#givenClock = givenClock;
    this.#onAnswered = onAnswered;
  }

  /** Redis's time, as far as it is known. */
  readonly now: Clock = () => this.#givenClock?.() ?? this.#remoteClock.now();

  add(batch: Batch): void {
    this.#waiting.push(batch);
  }

  /** Sends as many as there is room for, in one write. */
  readonly flush = (): void => {
    this.#isFlushDue = false;
    let count = 0;
    while (count < this.#waiting.length && this.#inFlight < MAX_IN_FLIGHT)
      this.#inFlight += this.#waiting[count++]!.size + SCRIPT_COST;
    if (count === 0) return;
    const deadline = this.#givenClock ? undefined : this.#remoteClock.now() + this.#link.timeoutMs;
    this.#send(this.#waiting.splice(0, count), deadline);
  };

  get hasVerdicts(): boolean {
    return this.#answered.length > 0;
  }

  deliver(): void {
    for (const [batch, verdicts] of this.#answered.splice(0)) batch.resolve(verdicts);
  }

  #send(batches: readonly Batch[], deadline: number | undefined): void {
    const link = this.#link;
    const givenTime = this.#givenClock?.();
    const sentAt = this.#remoteClock.local();
    const toCall = (batch: Batch): ScriptCall => ({
      keys: batch.keys,
      args: batch.args(givenTime, deadline),
      resolve: (reply) => this.#receive(batch, reply as Buffer, sentAt),
      reject: (error) => this.#fail(batch, error),
    });
    link.send(this.#node, DECIDE, batches.map(toCall));
  }

  #receive(batch: Batch, reply: Buffer, sentAt: number): void {
    try {
      const { now, verdicts } = batch.read(reply);
      this.#remoteClock.learn(now, sentAt);
      if (!verdicts) this.#sendAgain(batch);
      else if (this.#answered.push([batch, verdicts]) === 1) this.#onAnswered();
      this.#makeRoom(batch);
    } catch (error) {
      this.#fail(batch, error);
    }
  }

  /**
   * If Redis says in time that it came too late, the fault is ours: a stall, or a wrong idea of its clock.
   * A check whose caller has had an answer is left out, since it would count long after its request.
   */
  #sendAgain(batch: Batch): void {
    this.deliver();
    const rest = batch.stillAwaited(performance.now(), new Unavailable(RAN_TOO_LATE));
    if (rest.size === 0) return;
    this.#inFlight += rest.size + SCRIPT_COST;
    this.#send([rest], undefined);
  }

  /** The replies of one read come one by one, so the next write waits for the last of them. */
  #makeRoom({ size }: Batch): void {
    this.#inFlight -= size + SCRIPT_COST;
    if (this.#waiting.length === 0 || this.#isFlushDue) return;
    this.#isFlushDue = true;
    process.nextTick(this.flush);
  }

  #fail(batch: Batch, error: unknown): void {
    // So that the fallback hears of the earlier checks before it decides these.
    this.deliver();
    this.#makeRoom(batch);
    if (!(error instanceof Unanswered)) {
      batch.reject(() => error);
      return;
    }
    const { message } = error;
    const late = error.lateReply.then(
      (reply) => batch.read(reply as Buffer).verdicts ?? Promise.reject(new Unavailable(RAN_TOO_LATE)),
    );
    batch.reject(
      (index) =>
        new Unanswered(
          message,
          late.then((verdicts) => verdicts[index]!),
        ),
    );
    // They have waited as long, and would only wait again.
    const unsent = new Unavailable(message);
    for (const waiting of this.#waiting.splice(0)) waiting.reject(() => unsent);
  }
}
