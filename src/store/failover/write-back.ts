import { forEachInSteps, inSlices } from '../../background/steps.js';
import { extended } from '../../extended.js';
import { alone, type Check, type Limit, Unanswered, Unavailable } from '../store.js';
import type { Fallback } from './fallback.js';
import type { Journal, JournalEntry } from './journal.js';

/** Few enough that a check which is sent after them does not wait long. */
const CHECKS_AT_ONCE = 200;
/** Passing over a counter whose server is down takes about a microsecond, so this keeps that to 2% of the time. */
const REST_MS_A_COUNTER = 0.05;
const MAX_REST_MS = 2000;

type ShareKeeper = Pick<Fallback, 'changed' | 'renew' | 'missed'>;

export interface WriteBackRoute {
  reaches(stem: string): boolean;
  send(check: Check): Promise<unknown>;
  now(): number;
  reportFault(error: Error): void;
}

/** Tells Redis what the journal holds. Once Redis has answered for a counter, its share is out of date and is dropped. */
export class WriteBack {
  readonly #journal: Journal;
  readonly #fallback: ShareKeeper;
  readonly #shares: Fallback['changed'];
  readonly #route: WriteBackRoute;
  /** By counter: how many write-backs await their reply. */
  readonly #underWay = new Map<string, number>();
  #restsUntil = 0;

  constructor(journal: Journal, fallback: ShareKeeper, route: WriteBackRoute) {
    this.#journal = journal;
    this.#fallback = fallback;
    this.#shares = fallback.changed;
    this.#route = route;
  }

  /** About how many counters Redis has yet to hear of. It is 0 only when there is none. */
  get pending(): number {
    return Math.max(this.#journal.size, this.#shares.size, this.#underWay.size);
  }

  /** The last pass found many counters out of reach, as when part of a cluster is down. */
  get isResting(): boolean {
    return performance.now() < this.#restsUntil;
  }

  /** Goes before the check on the same connection, so that the check cannot spend the same allowance again. */
  aheadOf({ claims }: Check): void {
    for (const { stem, terms } of claims) for (const limit of terms.limits) this.#writeBack(stem, limit);
  }

  /** Writes back every counter whose server can be reached. */
  async all(): Promise<void> {
    const due: { stem: string; limit: Limit }[] = [];
    // Copied first, since checks reorder both lists.
    const counters = [...this.#journal.counters(), ...this.#shares.values()];
    await inSlices(forEachInSteps(counters, (counter) => this.#route.reaches(counter.stem) && due.push(counter)));
    this.#restsUntil = performance.now() + Math.min((counters.length - due.length) * REST_MS_A_COUNTER, MAX_REST_MS);
    while (due.length > 0) {
      const writes: Promise<void>[] = [];
      for (let sent = 0; sent < CHECKS_AT_ONCE && due.length > 0; ) {
        const { stem, limit } = due.pop()!;
        const write = this.#writeBack(stem, limit);
        sent += write?.checks ?? 0;
        if (write) writes.push(write.done);
      }
      await Promise.all(writes);
    }
  }

  #writeBack(stem: string, limit: Limit): { checks: number; done: Promise<void> } | undefined {
    const key = stem + limit.id;
    const share = this.#shares.peek(key);
    if (!this.#journal.has(key) && (!share || this.#underWay.has(key))) return undefined;
    if (!this.#route.reaches(stem)) return undefined;
    const checks = this.#journal.take(key, this.#route.now());
    // With nothing to tell, it still asks where the counter stands.
    if (checks.length === 0)
      checks.push({ claims: [{ stem, terms: alone(limit), cost: 0 }], mode: 'adjust', maxDelayMs: 0 });

    this.#count(key, 1);
    const done = Promise.all(checks.map((check) => this.#send(check, limit))).then((answered) => {
      this.#count(key, -1);
      if (!answered.every(Boolean)) return;
      const latest = this.#shares.peek(key);
      if (latest === share && !this.#journal.has(key) && !this.#underWay.has(key)) this.#shares.delete(key);
      // Where Redis answers but is too slow for the callers, a busy counter's share never stands still.
      else if (latest && share) this.#fallback.renew(latest, share, this.#route.now());
    });
    return { checks: checks.length, done };
  }

  #count(key: string, change: number): void {
    const count = (this.#underWay.get(key) ?? 0) + change;
    if (count > 0) this.#underWay.set(key, count);
    else this.#underWay.delete(key);
  }

  /** Resolves to whether there is nothing more to do for it. */
  async #send(check: JournalEntry, limit: Limit): Promise<boolean> {
    try {
      await this.#route.send(check);
      return true;
    } catch (error) {
      if (!(error instanceof Unavailable)) {
        this.#route.reportFault(error as Error);
        return true;
      }
      if (!error.mayHaveRun) this.#putBack(check, limit);
      else if (check.hold) this.#putBack(extended(check, { sentAt: check.sentAt ?? this.#route.now() }), limit);
      else if (error instanceof Unanswered) {
        // A charge that may have run is never sent again: only Redis's word that it did not run allows that.
        error.lateReply.catch((late: Unavailable) => late.mayHaveRun || this.#putBack(check, limit));
      }
      return false;
    }
  }

  #putBack(entry: JournalEntry, limit: Limit): void {
    const { claims, mode, at, since } = entry;
    const { stem, cost } = claims[0]!;
    const now = this.#route.now();
    // Without a time it would count as of its arrival, however long that takes.
    if (mode === 'hold') this.#journal.hold({ ...entry, at: at ?? now }, now);
    else if (mode === 'release') this.#journal.release(entry, now);
    else if (cost < 0) this.#journal.refund(stem, limit, { at: at!, amount: -cost });
    else if (cost > 0) {
      this.#journal.putBack(stem, limit, { at: at!, amount: cost, since }, now);
      this.#fallback.missed(stem, limit, cost);
    }
  }
}
