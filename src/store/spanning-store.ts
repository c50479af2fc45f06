import { chargedClaims, undoing } from './charges.js';
import { amountFor, type Check, type Claim, type Reading, type Store, type Verdict } from './store.js';

export interface Sharding {
  readonly isSharded: boolean;
  /** Counters of one group can be charged together. */
  groupOf(stem: string): unknown;
}

/** The claims of a check that are in one group, and their places among all its claims. */
interface Part {
  readonly group: unknown;
  readonly check: Check & { readonly claims: Claim[] };
  readonly places: number[];
}

function beforeCharge({ terms, cost }: Claim, readings: readonly Reading[], mode: Check['mode']): Reading[] {
  return readings.map((reading, position) => ({
    ...reading,
    remaining: reading.remaining + amountFor(terms.limits[position]!, cost, mode),
  }));
}

/** If any part was denied, the readings are as they will be once the others are refunded. */
function joined(parts: readonly Part[], verdicts: readonly Verdict[]): Verdict {
  const allowed = verdicts.every((verdict) => verdict.allowed);
  const readings: (readonly Reading[])[] = [];
  let [now, degraded] = [0, false];
  parts.forEach(({ check: { claims, mode }, places }, index) => {
    const verdict = verdicts[index]!;
    const refunded = allowed ? undefined : chargedClaims(claims, verdict);
    now = Math.max(now, verdict.now);
    degraded ||= verdict.degraded;
    claims.forEach((claim, position) => {
      const read = verdict.readings[position]!;
      readings[places[position]!] = refunded?.includes(claim) ? beforeCharge(claim, read, mode) : read;
    });
  });
  return { allowed, now, degraded, readings };
}

/** Lets a check span the slots of a cluster, or the shards of a proxy: charges them in parallel, and refunds when one denies. */
export class SpanningStore implements Store {
  readonly #store: Store;
  readonly #sharding: Sharding;

  constructor(store: Store, sharding: Sharding) {
    this.#store = store;
    this.#sharding = sharding;
  }

  decide(check: Check): Promise<Verdict> {
    if (!this.#sharding.isSharded || check.claims.length < 2) return this.#store.decide(check);
    const parts = this.#split(check);
    return parts.length > 1 ? this.#decideInParts(parts) : this.#store.decide(check);
  }

  #split({ claims, mode, maxDelayMs, answerBy, hold, at }: Check): Part[] {
    const parts: Part[] = [];
    claims.forEach((claim, place) => {
      const group = this.#sharding.groupOf(claim.stem);
      const part = parts.find((known) => known.group === group);
      part?.check.claims.push(claim);
      part?.places.push(place);
      if (!part)
        parts.push({ group, check: { claims: [claim], mode, maxDelayMs, answerBy, hold, at }, places: [place] });
    });
    return parts;
  }

  async #decideInParts(parts: readonly Part[]): Promise<Verdict> {
    const verdicts = await Promise.all(parts.map(({ check }) => this.#store.decide(check)));
    const verdict = joined(parts, verdicts);
    if (verdict.allowed) return verdict;
    // A client that has its answer must find the refund made.
    const refunds = parts.flatMap(({ check }, index) => undoing(check, verdicts[index]!));
    await Promise.all(refunds.map((refund) => this.#store.decide(refund)));
    return verdict;
  }
}
