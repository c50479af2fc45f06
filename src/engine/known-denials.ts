import { LRUCache } from 'lru-cache';
import {
  type Check,
  type Claim,
  type Clock,
  denies,
  hasQueue,
  isHeld,
  NEVER,
  type Reading,
  type Store,
  type Terms,
  type Verdict,
} from '../store/store.js';

const MAX_AGE_MS = 1000;
const MAX_DENIALS = 10_000;
/** A client that backs off gets each denial from the store, with every limit's figures. Only a flood does not. */
const DENIALS_TO_FLOOD = 3;

interface Denial {
  readonly terms: Terms;
  readonly cost: number;
  readonly maxDelayMs: number;
  readonly readings: readonly Reading[];
  readonly repeats: number;
  /** When it was given: on our clock, and on the store's. */
  readonly time: number;
  readonly storeTime: number;
  readonly until: number;
}

const patienceOf = ({ terms }: Claim, check: Check): number => (hasQueue(terms) ? check.maxDelayMs : 0);

function aged({ remaining, resetMs, retryMs }: Reading, ageMs: number): Reading {
  const shorten = (ms: number): number => (ms === NEVER ? ms : Math.max(0, ms - ageMs));
  return { remaining, resetMs: shorten(resetMs), retryMs: shorten(retryMs), delayMs: 0 };
}

/** Once a penalty ends, a check at any process may start another, and so make the wait longer. */
function maxAgeOf({ claims }: Check, { readings }: Verdict): number {
  const penalties = claims.flatMap(({ terms }, index) =>
    readings[index]!.filter(({ retryMs }, position) => retryMs > 0 && terms.limits[position]!.role === 'penalty'),
  );
  return Math.min(MAX_AGE_MS, ...penalties.map(({ retryMs }) => retryMs));
}

/** Answers a flood from a limited client without asking the store. A new policy has new terms, which match nothing here. */
export class KnownDenials implements Store {
  readonly #store: Store;
  readonly #clock: Clock;
  readonly #denials = new LRUCache<string, Denial>({ maxSize: MAX_DENIALS, sizeCalculation: () => 1 });
  #refunds = 0;

  constructor(store: Store, clock: Clock = Date.now) {
    this.#store = store;
    this.#clock = clock;
  }

  decide(check: Check): Promise<Verdict> {
    if (check.mode === 'dry-run' || check.mode === 'release') return this.#store.decide(check);
    if (check.mode === 'adjust') {
      if (check.claims.some(({ cost }) => cost < 0)) this.#refunds++;
      this.#forget(check);
      return this.#store.decide(check);
    }
    const known = this.#denials.size > 0 && this.#recall(check);
    if (known) return Promise.resolve(known);
    const refunds = this.#refunds;
    const sentAt = this.#clock();
    return this.#store.decide(check).then((verdict) => {
      if (verdict.allowed || verdict.degraded) this.#forget(check);
      else this.#learn(check, verdict, refunds, sentAt);
      return verdict;
    });
  }

  #current(claim: Claim, check: Check, now: number): Denial | undefined {
    const denial = this.#denials.get(claim.stem);
    const same =
      denial?.terms === claim.terms && denial.cost === claim.cost && denial.maxDelayMs === patienceOf(claim, check);
    return same && now >= denial.time && now < denial.until ? denial : undefined;
  }

  #recall(check: Check): Verdict | undefined {
    const now = this.#clock();
    const denials = check.claims.map((claim) => this.#current(claim, check, now));
    const flood = denials.find((denial) => denial && denial.repeats >= DENIALS_TO_FLOOD);
    if (!flood) return undefined;
    const readings = denials.map((denial) => denial?.readings.map((reading) => aged(reading, now - denial.time)) ?? []);
    return { allowed: false, now: flood.storeTime + now - flood.time, degraded: false, readings };
  }

  #forget({ claims }: Check): void {
    if (this.#denials.size > 0) for (const { stem } of claims) this.#denials.delete(stem);
  }

  #learn(check: Check, verdict: Verdict, refundsWhenSent: number, sentAt: number): void {
    // A refund that was made while this check was under way may have mended it.
    if (refundsWhenSent !== this.#refunds) return;
    // A slot or a reservation may come free at any moment.
    const awaitsReport = ({ terms }: Claim, index: number): boolean =>
      !terms.shadow &&
      verdict.readings[index]!.some(({ retryMs }, position) => retryMs > 0 && isHeld(terms.limits[position]!));
    if (check.claims.some(awaitsReport)) {
      this.#forget(check);
      return;
    }
    const time = this.#clock();
    const maxAgeMs = maxAgeOf(check, verdict);
    check.claims.forEach((claim, index) => {
      const readings = verdict.readings[index]!;
      if (claim.terms.shadow || !denies(readings)) return;
      const { terms, cost } = claim;
      // From the sending, since the store may have decided long before its reply came.
      const until = sentAt + Math.min(maxAgeMs, Math.max(...readings.map(({ retryMs }) => retryMs)));
      const repeats = (this.#current(claim, check, time)?.repeats ?? 0) + 1;
      const maxDelayMs = patienceOf(claim, check);
      this.#denials.set(claim.stem, {
        terms,
        cost,
        maxDelayMs,
        readings,
        repeats,
        time,
        storeTime: verdict.now,
        until,
      });
    });
  }
}
