import { LRUCache } from 'lru-cache';
import { extended } from '../../extended.js';
import { holdingIn } from '../charges.js';
import { aloneAsQuota, type Check, isSlots, type Limit } from '../store.js';
import { type Hit, HitLog } from './hit-log.js';
import { HoldLog, MOST_RESERVATIONS, type UnsentHold } from './hold-log.js';

/** In place of `MOST_RESERVATIONS`, once the journal is half full. */
const FEWEST_RESERVATIONS = 8;

/** A check that tells Redis of the journal. `since` is that of its hit. */
export type JournalEntry = UnsentHold & Pick<Hit, 'since'>;

/** What Redis has yet to hear of one counter. */
interface Page {
  readonly stem: string;
  readonly limit: Limit;
  readonly hits: HitLog;
  /** Made when it is first needed: most counters have none, and an empty one takes 200 bytes. */
  holds?: HoldLog;
}

/** What this process did without Redis, until it is written back. Past its cap it forgets the least recently used. */
export class Journal {
  readonly #pages: LRUCache<string, Page>;

  constructor(maxKeys: number) {
    const weightOf = ({ hits, holds }: Page): number => Math.min(2 + (hits.length >> 3) + (holds?.size ?? 0), maxKeys);
    this.#pages = new LRUCache({ maxSize: maxKeys, sizeCalculation: weightOf });
  }

  get size(): number {
    return this.#pages.size;
  }

  counters(): Iterable<{ stem: string; limit: Limit }> {
    return this.#pages.values();
  }

  has(key: string): boolean {
    return this.#pages.has(key);
  }

  /** A charge, or with a negative amount a refund, that was decided here. */
  adjust(stem: string, limit: Limit, hit: Hit, now: number): void {
    const { at, amount } = hit;
    this.#write(stem, limit, ({ hits }) => {
      if (amount > 0) return hits.charge(hit, limit, now);
      const owed = hits.cancel({ at, amount: -amount });
      if (owed > 0) hits.refund({ at, amount: owed });
    });
  }

  /** A charge that was taken from here, and did not reach Redis. */
  putBack(stem: string, limit: Limit, hit: Hit, now: number): void {
    this.#write(stem, limit, ({ hits }) => hits.putBack(hit, limit, now));
  }

  /** Of a charge that Redis is known to have. */
  refund(stem: string, limit: Limit, hit: Hit): void {
    this.#write(stem, limit, ({ hits }) => hits.refund(hit));
  }

  /** A slot or a reservation that was given here. */
  hold(check: UnsentHold, now: number): void {
    this.#writeHolds(check, now, (holds) => holds.hold(check));
  }

  /** Gives false for a release that is here already. */
  release(check: Check, now: number): boolean {
    return this.#writeHolds(check, now, (holds) => holds.release(extended(check, { usedAt: check.usedAt ?? now })));
  }

  /** Removes a counter's page, and gives the checks that tell Redis of it, each with one claim on that counter. */
  take(key: string, now: number): JournalEntry[] {
    const page = this.#pages.peek(key);
    if (!page) return [];
    this.#pages.delete(key);
    const { stem, limit, hits, holds } = page;
    const toCheck = ({ at, amount, since }: Hit): JournalEntry => ({
      claims: [{ stem, terms: aloneAsQuota(limit), cost: amount }],
      mode: 'adjust',
      maxDelayMs: 0,
      at,
      since,
    });
    return [...hits.hits(limit, now).map(toCheck), ...(holds?.checks(limit, now) ?? [])];
  }

  #writeHolds<Result>(check: Check, now: number, change: (holds: HoldLog) => Result): Result {
    const [stem, limit] = holdingIn(check);
    const isCrowded = this.#pages.calculatedSize > this.#pages.maxSize / 2;
    return this.#write(stem, limit, (page) => {
      page.holds ??= new HoldLog();
      const { hits, holds } = page;
      const result = change(holds);
      if (isSlots(limit)) holds.dropTakenBy(now - limit.periodMs);
      else if (holds.size > (isCrowded ? FEWEST_RESERVATIONS : MOST_RESERVATIONS))
        for (const { amount, at = now } of holds.foldOldest()) hits.charge({ amount, at }, limit, now);
      return result;
    });
  }

  #write<Result>(stem: string, limit: Limit, change: (page: Page) => Result): Result {
    const key = stem + limit.id;
    const { hits = new HitLog(), holds } = this.#pages.peek(key) ?? {};
    // A new object, so that the cache weighs it again.
    const page = { stem, limit, hits, holds };
    const result = change(page);
    if (hits.length > 0 || page.holds?.size) this.#pages.set(key, page);
    else this.#pages.delete(key);
    return result;
  }
}
