import { LRUCache } from 'lru-cache';
import { holdingIn } from '../charges.js';
import {
  amountFor,
  type Check,
  type Claim,
  isHeld,
  isSlots,
  type Limit,
  NEVER,
  type Reading,
  type Verdict,
} from '../store.js';
import type { Hit } from './hit-log.js';
import { LastSeen } from './last-seen.js';
import { RateShare } from './rate-share.js';
import { RetryTimes } from './retry-times.js';
import { KnownPenalty, type Share, SlotShare } from './shares.js';

/** What a denial says when only Redis's return can help. */
const RETRY_MS = 1000;

const REFUSAL: Reading = { remaining: 0, resetMs: RETRY_MS, retryMs: RETRY_MS, delayMs: 0 };

/** A counter, and what it says to one claim. */
interface Asked {
  readonly limit: Limit;
  readonly share: Share;
  readonly amount: number;
  readonly waitMs: number;
}

/** A share that has changed since Redis last spoke of its counter. */
export interface ChangedShare {
  readonly stem: string;
  readonly limit: Limit;
  readonly share: Share;
  /** The sum of all charges to it and to the shares that it has replaced, and of those that Redis turned out to lack. */
  readonly charged: number;
}

/** Decides without Redis, by each rule's `onStoreFailure`, going on from what Redis last said. */
export class Fallback {
  /** By counter. An entry is replaced at each change. */
  readonly changed: LRUCache<string, ChangedShare>;
  readonly #lastSeen: LastSeen;
  readonly #retryTimes = new RetryTimes();
  readonly #processes: () => number;

  constructor(maxKeys: number, processes: () => number) {
    this.#lastSeen = new LastSeen(maxKeys);
    this.changed = new LRUCache({ maxSize: maxKeys, sizeCalculation: ({ share }) => Math.min(share.weight, maxKeys) });
    this.#processes = processes;
  }

  /** Takes in a verdict of Redis's. */
  learn(check: Check, verdict: Verdict): void {
    // A dry run's readings hold a charge that was never made.
    if (check.mode === 'dry-run') return;
    this.#lastSeen.learn(check.claims, verdict);
    if (verdict.allowed) return;
    for (const [index, claim] of check.claims.entries())
      this.#retryTimes.promise(claim, verdict.readings[index]!, verdict.now);
  }

  /** Takes in what a late reply says of one claim's counters. Its caller has not heard that, so nothing is promised. */
  learnLate(claim: Claim, verdict: Verdict, index: number): void {
    this.#lastSeen.learn([claim], { ...verdict, readings: [verdict.readings[index]!] });
  }

  /** Hears that Redis lacks a charge that was made here, so that a renewal does not forget it. */
  missed(stem: string, limit: Limit, amount: number): void {
    const changed = this.changed.peek(stem + limit.id);
    if (changed) this.#keep(stem, changed.limit, changed.share, amount);
  }

  /**
   * A change as the journal is to keep it. A bucket's charge starts to refill only once the earlier ones have: otherwise
   * each write-back to a slow Redis would give out the same refill again.
   */
  hitOn(stem: string, limit: Limit, amount: number, at: number): Hit {
    const refillsInTurn = limit.algorithm === 'token-bucket' && !limit.stepwise && !isHeld(limit);
    const fullAt = (refillsInTurn && amount > 0 && this.#lastSeen.get(stem, limit.id)?.freeAt) || at;
    return fullAt > at ? { at: fullAt, amount, since: at } : { at, amount };
  }

  /** Hears that a caller's claims were charged, by Redis or here. */
  charged(claims: readonly Claim[]): void {
    this.#retryTimes.charged(claims);
  }

  /** For a check, a dry run or an adjustment. */
  decide(check: Check, now: number): Verdict {
    const { claims, mode } = check;
    const ruleOf = ({ terms }: Claim): Claim['terms']['onStoreFailure'] =>
      mode === 'adjust' ? 'local' : terms.onStoreFailure;
    const isRefused = claims.some((claim) => ruleOf(claim) === 'deny' && !claim.terms.shadow);
    const asked = claims.map((claim) => (ruleOf(claim) === 'local' && !isRefused ? this.#ask(claim, check, now) : []));
    const fits = asked.map((counters) => counters.every(({ waitMs }) => waitMs <= 0));
    const allowed = !isRefused && claims.every(({ terms }, index) => fits[index] || terms.shadow);

    const readings = claims.map((claim, index) => {
      if (ruleOf(claim) === 'deny') return claim.terms.limits.map(() => REFUSAL);
      const counters = asked[index]!;
      const read = counters.map((one) => this.#conclude(claim, one, allowed && fits[index]!, check, now));
      if (!allowed && mode === 'check' && read.length > 0) this.#retryTimes.promise(claim, read, now);
      // A cost that is too big for this process's part may well fit the whole limit.
      return read.map((reading, position) =>
        reading.retryMs === NEVER && canEverFit(counters[position]!) ? { ...reading, retryMs: RETRY_MS } : reading,
      );
    });
    return { allowed, now, degraded: true, readings };
  }

  /** Frees a slot, or settles a reservation, for later checks here. To be called once for each hold. */
  release(check: Check, now: number): void {
    const [stem, limit] = holdingIn(check);
    const share = this.#shareOf(stem, limit, now);
    share.release(check, now);
    this.#keep(stem, limit, share, 0);
  }

  /** Starts a share again from what Redis has just said, which leaves out what was charged here since `earlier`. */
  renew({ stem, limit, charged }: ChangedShare, earlier: ChangedShare, now: number): void {
    if (isHeld(limit) || limit.role === 'penalty' || charged < earlier.charged) return;
    const share = new RateShare(limit, this.#processes(), this.#lastSeen.get(stem, limit.id), now);
    share.charge(limit, charged - earlier.charged, {}, now);
    this.#keep(stem, limit, share, 0);
  }

  #keep(stem: string, limit: Limit, share: Share, amount: number): void {
    const key = stem + limit.id;
    const charged = (this.changed.peek(key)?.charged ?? 0) + Math.max(0, amount);
    this.changed.set(key, { stem, limit, share, charged });
  }

  #ask(claim: Claim, check: Check, now: number): Asked[] {
    const promisedMs = this.#retryTimes.longestWaitMs(claim, now);
    return claim.terms.limits.map((limit) => {
      const share = this.#shareOf(claim.stem, limit, now);
      const amount = amountFor(limit, claim.cost, check.mode);
      const waitMs = check.mode === 'adjust' ? 0 : share.waitMs(limit, amount, check, now);
      return { limit, share, amount, waitMs: waitMs === NEVER ? waitMs : Math.min(waitMs, promisedMs) };
    });
  }

  #conclude(
    { stem }: Claim,
    { limit, share: asked, amount, waitMs }: Asked,
    isCharged: boolean,
    check: Check,
    now: number,
  ): Reading {
    // A check may name a counter twice.
    const share = this.#changedShare(stem, limit) ?? asked;
    const isKept = isCharged && amount !== 0 && check.mode !== 'dry-run';
    if (isKept) {
      share.charge(limit, amount, check, now);
      this.#keep(stem, limit, share, amount);
    }
    const { remaining, resetMs } = share.read(limit, now);
    const asIf = isCharged && !isKept ? amount : 0;
    return { remaining: remaining - asIf, resetMs, retryMs: Math.max(0, waitMs), delayMs: Math.max(0, 0 - waitMs) };
  }

  /** An operator's reset reaches slots and penalties as if they were rates, and must not leave such a share for them. */
  #changedShare(stem: string, limit: Limit): Share | undefined {
    const changed = this.changed.get(stem + limit.id);
    return changed && isSlots(changed.limit) === isSlots(limit) && limit.role !== 'penalty' ? changed.share : undefined;
  }

  #shareOf(stem: string, limit: Limit, now: number): Share {
    const changed = this.#changedShare(stem, limit);
    if (changed) return changed;
    const seen = this.#lastSeen.get(stem, limit.id);
    if (limit.role === 'penalty') return new KnownPenalty(seen);
    return isSlots(limit) ? new SlotShare(this.#processes(), seen) : new RateShare(limit, this.#processes(), seen, now);
  }
}

const canEverFit = ({ limit, amount }: Asked): boolean => Math.max(amount, 1) <= limit.size + (limit.queue ?? 0);
