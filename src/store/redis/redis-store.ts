import type { Check, Clock, Store, Verdict } from '../store.js';
import { Batch, DECIDE } from './batch.js';
import type { RedisLink } from './link.js';

/** Counters in Redis. Checks that arrive in one turn of the event loop share a round trip. */
export class RedisStore implements Store {
  readonly #link: RedisLink;
  readonly #clock: Clock | undefined;
  #batch: Batch | undefined;

  /** Without a clock, the time is Redis's. */
  constructor(link: RedisLink, clock?: Clock) {
    this.#link = link;
    this.#clock = clock;
  }

  decide(check: Check): Promise<Verdict> {
    if (!this.#batch) {
      this.#batch = new Batch();
      setImmediate(() => this.#send());
    }
    const verdict = this.#batch.add(check);
    if (this.#batch.full) this.#send();
    return verdict;
  }

  #send(): void {
    const batch = this.#batch;
    this.#batch = undefined;
    batch &&
      this.#link.run(DECIDE, batch.keys(this.#link.prefix), batch.args(this.#clock?.())).then(
        (reply) => batch.resolve(reply as number[]),
        (error: unknown) => batch.reject(error),
      );
  }
}
