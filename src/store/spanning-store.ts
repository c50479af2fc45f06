import { type Check, type Claim, denies, type Reading, type Store, type Verdict } from './store.js';

/** Lets a check span the slots of a cluster: charges them in parallel, and refunds when one denies. */
export class SpanningStore implements Store {
  readonly #store: Store;
  readonly #slotOf: (stem: string) => number;

  constructor(store: Store, slotOf: (stem: string) => number) {
    this.#store = store;
    this.#slotOf = slotOf;
  }

  async decide(check: Check): Promise<Verdict> {
    const bySlot = new Map<number, Claim[]>();
    for (const claim of check.claims) {
      const slot = this.#slotOf(claim.stem);
      bySlot.set(slot, [...(bySlot.get(slot) ?? []), claim]);
    }
    if (bySlot.size === 1) return this.#store.decide(check);

    const parts = [...bySlot.values()];
    const verdicts = await Promise.all(parts.map((claims) => this.#store.decide({ ...check, claims })));
    const allowed = verdicts.every((verdict) => verdict.allowed);
    const readings = new Map<Claim, readonly Reading[]>();
    const refunds = verdicts.map((verdict, part) => {
      const refunded: Claim[] = [];
      parts[part]!.forEach((claim, index) => {
        const read = verdict.readings[index]!;
        const undo = !allowed && verdict.allowed && read.length > 0 && !denies(read);
        readings.set(
          claim,
          undo ? read.map((reading) => ({ ...reading, remaining: reading.remaining + claim.cost })) : read,
        );
        if (undo && check.mode === 'check') refunded.push({ ...claim, cost: -claim.cost });
      });
      return (
        refunded.length > 0 && this.#store.decide({ claims: refunded, mode: 'adjust', maxDelayMs: 0, at: verdict.now })
      );
    });
    // A client that has its answer must find the refund made.
    await Promise.all(refunds);
    return {
      allowed,
      now: Math.max(...verdicts.map(({ now }) => now)),
      degraded: verdicts.some(({ degraded }) => degraded),
      readings: check.claims.map((claim) => readings.get(claim)!),
    };
  }
}
