import { LRUCache } from 'lru-cache';
import {
  type Algorithm,
  type Check,
  type Claim,
  type Clock,
  type Limit,
  NEVER,
  type Reading,
  type Store,
  type Verdict,
} from '../store.js';
import type { Arithmetic, Counter } from './counter.js';
import { fixedWindow } from './fixed-window.js';
import { slidingWindow } from './sliding-window.js';
import { tokenBucket } from './token-bucket.js';

export const DEFAULT_MAX_KEYS = 200_000;
/** What five bytes hold in Redis. An overdraft stops here. */
const MAX_USED = 2 ** 40 - 1;

const ARITHMETIC: Record<Algorithm, Arithmetic> = {
  'sliding-window': slidingWindow,
  'token-bucket': tokenBucket,
  'fixed-window': fixedWindow,
};

interface Stored {
  readonly state: Counter & { log?: number[] };
  readonly expires: number;
}

/** Counters in this process. The twin of `lua/decide.lua`. */
export class MemoryStore implements Store {
  readonly #clock: Clock;
  readonly #counters: LRUCache<string, Stored>;
  #writesUntilSweep = 10_000;

  constructor(clock: Clock = Date.now, maxKeys: number = DEFAULT_MAX_KEYS) {
    this.#clock = clock;
    // A long log weighs as several keys, so that the cap bounds bytes too.
    const sizeCalculation = ({ state }: Stored): number => Math.min(maxKeys, 1 + ((state.log?.length ?? 0) >> 5));
    this.#counters = new LRUCache({ maxSize: maxKeys, sizeCalculation });
  }

  get size(): number {
    return this.#counters.size;
  }

  async decide(check: Check): Promise<Verdict> {
    return this.decideAt(check, this.#clock());
  }

  decideAt(check: Check, now: number): Verdict {
    const waits = check.claims.map((claim) => claim.terms.limits.map((limit) => this.#wait(check, claim, limit, now)));
    const fits = waits.map((claimWaits) => claimWaits.every((waitMs) => waitMs <= 0));
    const allowed = check.claims.every((claim, index) => claim.terms.shadow || fits[index]);

    const readings = check.claims.map((claim, index) =>
      claim.terms.limits.map((limit, position): Reading => {
        let waitMs = waits[index]![position]!;
        let amount = allowed && fits[index] ? claim.cost : 0;
        if (limit.role === 'penalty') {
          amount = !fits[index] && waitMs === 0 ? 1 : 0;
          if (amount === 1) waitMs = limit.periodMs;
        }
        const state = this.#charge(check, claim.stem + limit.id, limit, amount, now);
        return {
          remaining: limit.size - state.used,
          resetMs: timeUntil(state, limit, 0, now),
          retryMs: Math.max(0, waitMs),
          delayMs: Math.max(0, -waitMs),
        };
      }),
    );
    return { allowed, now, degraded: false, readings };
  }

  #open(key: string, limit: Limit, now: number): Counter {
    const stored = this.#counters.get(key)?.state;
    return ARITHMETIC[limit.algorithm].open(stored, limit, Math.max(now, stored?.time ?? 0));
  }

  /** Positive: denied for that long. Otherwise allowed, after a delay of that size. */
  #wait(check: Check, claim: Claim, limit: Limit, now: number): number {
    if (check.mode === 'adjust') return 0;
    const needed = limit.role === 'penalty' ? 1 : Math.max(claim.cost, 1);
    const room = limit.size + (limit.queue ?? 0) - needed;
    if (room < 0) return NEVER;
    const state = this.#open(claim.stem + limit.id, limit, now);
    const retryMs = timeUntil(state, limit, room, now);
    if (!limit.queue) return retryMs;
    const delayMs = timeUntil({ ...state, used: state.used + needed }, limit, limit.size, now);
    const full = tokenBucket.open(undefined, limit, now);
    if (timeUntil({ ...full, used: needed }, limit, limit.size, now) > check.maxDelayMs) return NEVER;
    const overdueMs = Math.max(retryMs, delayMs - check.maxDelayMs);
    return overdueMs > 0 ? overdueMs : -delayMs;
  }

  #charge(check: Check, key: string, limit: Limit, amount: number, now: number): Counter {
    const state = this.#open(key, limit, now);
    const change = Math.max(-state.used, Math.min(amount, MAX_USED - state.used));
    if (change === 0) return state;
    ARITHMETIC[limit.algorithm].add(state, limit, change, Math.min(check.at ?? state.time, state.time));
    if (check.mode !== 'dry-run') {
      this.#counters.set(key, { state, expires: now + timeUntil(state, limit, 0, now) });
      if (--this.#writesUntilSweep === 0) this.#sweep(now);
    }
    return state;
  }

  /** Drops idle counters, so that they never push out live ones. Its cost is spread over as many writes. */
  #sweep(now: number): void {
    const idle: string[] = [];
    this.#counters.forEach(({ expires }, key) => {
      if (expires <= now) idle.push(key);
    });
    for (const key of idle) this.#counters.delete(key);
    this.#writesUntilSweep = Math.max(10_000, this.size >> 1);
  }
}

function timeUntil(state: Counter, limit: Limit, target: number, now: number): number {
  return state.used <= target ? 0 : ARITHMETIC[limit.algorithm].fallsTo(state, limit, target) - now;
}
