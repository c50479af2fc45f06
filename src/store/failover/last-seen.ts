import { LRUCache } from 'lru-cache';
import type { Claim, Verdict } from '../store.js';

export interface Usage {
  used: number;
  /** When this was true, and when nothing would be in use any more, on Redis's clock. */
  time: number;
  freeAt: number;
}

/** What Redis last said of each counter: where a process goes on from in an outage. */
export class LastSeen {
  readonly #usage: LRUCache<string, Usage>;

  constructor(maxKeys: number) {
    this.#usage = new LRUCache({ maxSize: maxKeys, sizeCalculation: () => 1 });
  }

  get(key: string): Usage | undefined {
    return this.#usage.get(key);
  }

  learn(claims: readonly Claim[], { now, readings }: Verdict): void {
    for (let index = 0; index < claims.length; index++) {
      const { stem, terms } = claims[index]!;
      for (let position = 0; position < terms.limits.length; position++) {
        const { id, size } = terms.limits[position]!;
        const { remaining, resetMs } = readings[index]![position]!;
        const key = stem + id;
        const usage = this.#usage.get(key);
        // Changed in place, since a new object for every check would keep the garbage collector busy.
        if (usage) {
          usage.used = size - remaining;
          usage.time = now;
          usage.freeAt = now + resetMs;
        } else if (resetMs > 0) this.#usage.set(key, { used: size - remaining, time: now, freeAt: now + resetMs });
      }
    }
  }
}
