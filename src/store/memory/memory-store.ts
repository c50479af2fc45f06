import type { Check, Clock, Store, Verdict } from '../store.js';
import { type Counter, weightOf } from './counter.js';
import { type CounterShelf, decide } from './decide.js';
import { ExpiringCache } from './expiring-cache.js';
import type { Receipt } from './receipt.js';

export const DEFAULT_MAX_KEYS = 100_000;

class CounterCache extends ExpiringCache<Counter> implements CounterShelf<string> {
  keyOf(stem: string, id: string): string {
    return stem + id;
  }
}

/** Counters in this process. Receipts are kept apart, so that requests which are never reported push out no counter. */
export class MemoryStore implements Store {
  readonly #clock: Clock;
  readonly #shelves: { counters: CounterCache; receipts: ExpiringCache<Receipt> };

  constructor(clock: Clock = Date.now, maxKeys: number = DEFAULT_MAX_KEYS) {
    this.#clock = clock;
    this.#shelves = {
      counters: new CounterCache(clock, maxKeys, weightOf),
      receipts: new ExpiringCache<Receipt>(clock, maxKeys, () => 1),
    };
  }

  get size(): number {
    return this.#shelves.counters.size;
  }

  async *keysHolding(text: string): AsyncGenerator<string[]> {
    yield [...this.#shelves.counters.keys()].filter((key) => key.includes(text));
  }

  async decide(check: Check): Promise<Verdict> {
    return this.decideAt(check, this.#clock());
  }

  decideAt(check: Check, now: number): Verdict {
    return decide(this.#shelves, check, now);
  }
}
