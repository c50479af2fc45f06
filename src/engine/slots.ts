import { randomUUID } from 'node:crypto';
import { concurrency } from '../policy/limit.js';
import type { RuleClaim } from '../policy/policy.js';
import { aloneAsQuota, type Check, type Claim, denies, type Limit, type Terms, type Verdict } from '../store/store.js';

// A concurrency limit is a sliding window as long as its timeout, whose hits are refunded when their requests end. Each
// hit also leaves a receipt, a counter of its own that the refund uses up, so no slot is freed twice.

/** A slot that a request holds. */
export type Slot = [stem: string, timeoutMs: number];

/** The slots that one check took. */
export interface Held {
  readonly id: string;
  readonly at: number;
  readonly slots: readonly Slot[];
}

const splits = new WeakMap<Terms, Terms[]>();
const unbounded = new Map<number, Terms>();
const isSlots = ({ concurrent }: Limit): boolean => concurrent === true;

export const holdsSlots = ({ terms }: Claim): boolean => terms.limits.some(isSlots);

/** Receipts and refunds must never deny. */
function termsFor(timeoutMs: number): Terms {
  if (unbounded.size > 1000) unbounded.clear();
  const terms = unbounded.get(timeoutMs) ?? aloneAsQuota(concurrency(1e12, timeoutMs));
  unbounded.set(timeoutMs, terms);
  return terms;
}

const receipt = ([stem, timeoutMs]: Slot, id: string, cost: number): Claim => ({
  stem: `${stem}${id}:`,
  terms: termsFor(timeoutMs),
  cost,
});

/** A request takes one slot whatever it costs, so a rule's slots become a claim of their own. */
export function withSlotsApart(claims: readonly RuleClaim[]): RuleClaim[] {
  return claims.flatMap((claim) => {
    if (!holdsSlots(claim)) return [claim];
    const { terms } = claim;
    const parts =
      splits.get(terms) ??
      [false, true]
        .map((slots) => ({
          ...terms,
          limits: terms.limits.filter((limit) => limit.role === 'penalty' || isSlots(limit) === slots),
        }))
        .filter(({ limits }) => limits.some(({ role }) => role === 'quota'));
    splits.set(terms, parts);
    return parts.map((part) => ({
      ...claim,
      terms: part,
      cost: part.limits.some(isSlots) ? Math.min(claim.cost, 1) : claim.cost,
    }));
  });
}

const slotsOf = ({ stem, terms, cost }: Claim): Slot[] =>
  cost > 0 ? terms.limits.filter(isSlots).map(({ periodMs }) => [stem, periodMs]) : [];

/** The receipts to charge with these claims, and what the request then holds by a verdict that allows it. */
export function takeSlots(claims: readonly Claim[]): { receipts: Claim[]; heldBy(verdict: Verdict): Held | undefined } {
  const id = randomUUID().replaceAll('-', '').slice(-16);
  return {
    receipts: claims.flatMap(slotsOf).map((slot) => receipt(slot, id, 1)),
    heldBy({ now, readings }) {
      const slots = claims.flatMap((claim, index) =>
        readings[index]!.length > 0 && !denies(readings[index]!) ? slotsOf(claim) : [],
      );
      return slots.length > 0 ? { id, at: now, slots } : undefined;
    },
  };
}

export function releases({ id, at, slots }: Held): Check[] {
  return slots.map((slot) => ({
    claims: [receipt(slot, id, -1), { stem: slot[0], terms: termsFor(slot[1]), cost: -1 }],
    mode: 'release',
    maxDelayMs: 0,
    at,
  }));
}
