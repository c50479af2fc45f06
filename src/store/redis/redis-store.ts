import type { Check, Clock, Store, Verdict } from '../store.js';
import { Batch, DECIDE } from './batch.js';
import type { RedisLink } from './link.js';

/** Counters in Redis. Checks that arrive in one turn of the event loop share a round trip. Each must keep to one slot. */
export class RedisStore implements Store {
  readonly #link: RedisLink;
  readonly #clock: Clock | undefined;
  readonly #batches = new Map<number, Batch>();

  /** Without a clock, the time is Redis's. */
  constructor(link: RedisLink, clock?: Clock) {
    this.#link = link;
    this.#clock = clock;
  }

  reaches(stem: string): boolean {
    return this.#link.reaches(stem);
  }

  decide(check: Check): Promise<Verdict> {
    const slot = this.#link.slotOf(check.claims[0]!.stem);
    let batch = this.#batches.get(slot);
    if (!batch) {
      if (this.#batches.size === 0) setImmediate(() => this.#batches.forEach(this.#send));
      batch = new Batch();
      this.#batches.set(slot, batch);
    }
    const verdict = batch.add(check);
    if (batch.full) this.#send(batch, slot);
    return verdict;
  }

  readonly #send = (batch: Batch, slot: number): void => {
    this.#batches.delete(slot);
    this.#link
      .run(DECIDE, batch.keys(this.#link.prefix), batch.args(this.#clock?.()))
      .then((reply) => batch.resolve(reply as Buffer))
      .catch((error: unknown) => batch.reject(error));
  };
}
