import { charge, open, timeUntil } from '../memory/decide.js';
import { SLICES, sliceOf } from '../memory/sliding-window.js';
import type { Limit } from '../store.js';

export interface Hit {
  readonly at: number;
  readonly amount: number;
  /** When the first of it was charged, if it counts from a later time. */
  readonly since?: number;
}

/** When a charge no longer counts, if there is no other. */
function endOf({ at, amount }: Hit, limit: Limit): number {
  if (limit.algorithm === 'sliding-window') return at + limit.periodMs;
  const state = open(undefined, limit, at);
  charge(state, limit, amount);
  return at + timeUntil(state, limit, 0, at);
}

/** Two neighbouring charges as one, where that changes nothing that Redis would make of them. */
function joined(first: Hit, second: Hit, limit: Limit, isCrowded: boolean): Hit | undefined {
  const amount = first.amount + second.amount;
  // All of a fixed window's hits count alike, and a bucket refills at one rate for as long as it is not full.
  if (limit.algorithm !== 'sliding-window') return second.at < endOf(first, limit) ? { ...first, amount } : undefined;
  const merges =
    (isCrowded || limit.count > SLICES) && sliceOf(first.at, limit.periodMs) === sliceOf(second.at, limit.periodMs);
  return merges || first.at === second.at
    ? { at: second.at, amount, since: Math.min(first.since ?? first.at, second.since ?? second.at) }
    : undefined;
}

/** What was charged to one counter without Redis, and when. It holds at most 65 charges and 64 refunds. */
export class HitLog {
  /** The oldest first. */
  #charges: Hit[] = [];
  /** Of usage that Redis has. */
  #refunds: Hit[] = [];

  get length(): number {
    return this.#charges.length + this.#refunds.length;
  }

  charge(hit: Hit, limit: Limit, now: number): void {
    const place = this.#charges.findLastIndex(({ at }) => at <= hit.at) + 1;
    const all = this.#charges.toSpliced(place, 0, hit);
    const kept: Hit[] = [];
    for (const next of all) {
      const both = kept.length > 0 && joined(kept.at(-1)!, next, limit, all.length > SLICES + 1);
      if (both) kept[kept.length - 1] = both;
      else kept.push(next);
    }
    // A copy of the exact size: filter leaves room for sixteen more.
    this.#charges = kept.filter((one) => endOf(one, limit) > now).slice();
  }

  /** Takes a charge again that Redis did not get. Refunds of it that came meanwhile would otherwise be sent before it. */
  putBack(hit: Hit, limit: Limit, now: number): void {
    this.charge(hit, limit, now);
    const isOfHit = ({ at }: Hit): boolean => at >= (hit.since ?? hit.at) && at <= hit.at;
    this.#refunds = this.#refunds
      .map((refund) => (isOfHit(refund) ? { at: refund.at, amount: this.cancel(refund) } : refund))
      .filter(({ amount }) => amount > 0);
  }

  /** Takes back what was charged here by then, the newest first, and gives the amount that is still owed. */
  cancel({ at, amount }: Hit): number {
    let owed = amount;
    for (
      let index = this.#charges.findLastIndex((one) => (one.since ?? one.at) <= at);
      index >= 0 && owed > 0;
      index--
    ) {
      const charged = this.#charges[index]!;
      const left = charged.amount - owed;
      this.#charges.splice(index, 1, ...(left > 0 ? [{ ...charged, amount: left }] : []));
      owed = Math.max(0, -left);
    }
    return owed;
  }

  refund(hit: Hit): void {
    const last = this.#refunds.at(-1);
    if (last?.at !== hit.at && this.#refunds.length < SLICES) this.#refunds.push(hit);
    else
      this.#refunds[this.#refunds.length - 1] = { at: Math.max(last!.at, hit.at), amount: last!.amount + hit.amount };
  }

  /** All that still counts, with refunds as negative amounts. They go first, so that they take nothing from the charges. */
  hits(limit: Limit, now: number): Hit[] {
    const refunds = this.#refunds
      .filter(({ at }) => limit.algorithm === 'token-bucket' || at + limit.periodMs > now)
      .map(({ at, amount }) => ({ at, amount: -amount }));
    return [...refunds, ...this.#charges.filter((one) => endOf(one, limit) > now)];
  }
}
