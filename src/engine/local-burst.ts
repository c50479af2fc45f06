import type { RuleClaim } from '../policy/policy.js';
import { MemoryStore } from '../store/memory/memory-store.js';
import type { Check, Clock, Verdict } from '../store/store.js';

const MAX_BUCKETS = 50_000;

/** The rules' `localBurst` buckets: token buckets in this process, which turn a spike away before it reaches Redis. */
export class LocalBurst {
  readonly #buckets: MemoryStore;
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
    this.#buckets = new MemoryStore(clock, MAX_BUCKETS);
  }

  /** A bucket counts requests, whatever they cost. */
  static claimsOf(claims: readonly RuleClaim[]): RuleClaim[] {
    return claims
      .filter(({ rule }) => rule.localBurst)
      .map((claim) => ({ ...claim, terms: claim.rule.localBurst!, cost: 1 }));
  }

  take(claims: readonly RuleClaim[], mode: Check['mode']): Verdict {
    return this.#buckets.decideAt({ claims, mode, maxDelayMs: 0 }, this.#clock());
  }

  /** A denied check costs nothing, here either. */
  giveBack(claims: readonly RuleClaim[]): void {
    this.take(
      claims.map((claim) => ({ ...claim, cost: -1 })),
      'adjust',
    );
  }
}
