import { LRUCache } from 'lru-cache';
import { type Counters, decide } from '../memory/decide.js';
import { type Check, type Claim, NEVER, type Reading, type Terms, type Verdict } from '../store.js';
import { LastSeen } from './last-seen.js';
import { partOf, Share } from './share.js';

/** What a denial says when only Redis's return can help. */
const RETRY_MS = 1000;

function refused({ terms }: Claim): Reading[] {
  return terms.limits.map(({ role }) => ({
    remaining: 0,
    resetMs: RETRY_MS,
    retryMs: role === 'quota' ? RETRY_MS : 0,
    delayMs: 0,
  }));
}

/** A cost that is too big for this process's part may well fit the whole limit. */
function tempered({ terms, cost }: Claim, readings: readonly Reading[]): Reading[] {
  return readings.map((reading, position) => {
    const fitsWhole = reading.retryMs === NEVER && Math.max(cost, 1) <= terms.limits[position]!.size;
    return fitsWhole ? { ...reading, retryMs: RETRY_MS } : reading;
  });
}

/** Decides without Redis, by each rule's `onStoreFailure`. */
export class Fallback {
  readonly lastSeen: LastSeen;
  /** The counters that were used without Redis, until they are written back. */
  readonly shares: LRUCache<string, Share>;
  #processes = 1;
  #parts = new WeakMap<Terms, Terms>();

  constructor(maxKeys: number) {
    this.lastSeen = new LastSeen(maxKeys);
    this.shares = new LRUCache({ maxSize: maxKeys, sizeCalculation: (share) => share.weight });
  }

  decide(check: Check, now: number, processes: number, mayHaveRun: boolean): Verdict {
    if (processes !== this.#processes) this.#parts = new WeakMap();
    this.#processes = processes;
    const modeOf = ({ terms }: Claim): Terms['onStoreFailure'] =>
      check.mode === 'adjust' ? 'local' : terms.onStoreFailure;
    const denied = check.claims.some((claim) => modeOf(claim) === 'deny' && !claim.terms.shadow);
    const local = denied ? [] : check.claims.filter((claim) => modeOf(claim) === 'local');

    const shares = new Map<string, Share>();
    const claims = local.map((claim) => this.#claimOnShares(claim, check.mode, shares, now));
    const counters: Counters = {
      get: (key) => shares.get(key)!.local,
      set: (key, state) => {
        const share = shares.get(key)!;
        const owed = mayHaveRun ? share.owed(now) : 0;
        share.local = state;
        if (mayHaveRun) share.report(share.owed(now) - owed, now);
        // Set anew, since its weight may have changed.
        this.shares.delete(key);
        this.shares.set(key, share);
      },
    };
    const verdict = decide(counters, { ...check, claims }, now);
    const readings = check.claims.map((claim) => {
      const index = local.indexOf(claim);
      return index >= 0 ? tempered(claim, verdict.readings[index]!) : modeOf(claim) === 'deny' ? refused(claim) : [];
    });
    return { allowed: verdict.allowed && !denied, now, degraded: true, readings };
  }

  #claimOnShares(claim: Claim, mode: Check['mode'], shares: Map<string, Share>, now: number): Claim {
    const { stem, terms } = claim;
    const parts = this.#parts.get(terms) ?? {
      ...terms,
      limits: terms.limits.map((limit) => partOf(limit, this.#processes)),
    };
    this.#parts.set(terms, parts);
    terms.limits.forEach((limit, position) => {
      const key = stem + limit.id;
      const part = parts.limits[position]!;
      const share =
        this.shares.get(key) ?? new Share(stem, limit, part, this.#processes, this.lastSeen.get(stem, limit.id), now);
      // A release does not know the limit's size.
      if (mode !== 'release') share.part = part;
      shares.set(key, share);
    });
    return { ...claim, terms: parts };
  }
}
