import { randomUUID } from 'node:crypto';
import { extended } from '../extended.js';
import { type Budget, costIn, fitsStatus } from '../policy/budget.js';
import { concurrency } from '../policy/limit.js';
import type { RuleClaim } from '../policy/policy.js';
import { changeOfHold, chargedClaims, holdingsOf, holdsAt } from '../store/charges.js';
import {
  alone,
  type Check,
  type Claim,
  type Hold,
  hasSlots,
  isHeld,
  isSlots,
  type Limit,
  type Terms,
  type Verdict,
} from '../store/store.js';
import type { Outcome } from './protector.js';

/** What one rule charged ahead of a report. It has its own limits, so that a reload cannot change what is settled. */
export interface Reservation extends Budget {
  readonly stem: string;
  readonly amount: number;
  /** Each has the same `settleMs`. */
  readonly limits: readonly Limit[];
}

/** What an allowed request holds until its report, as its ticket carries it to any replica. */
export interface Held extends Hold {
  /** When it was taken, on the store's clock. */
  readonly at: number;
  readonly slots: readonly (readonly [stem: string, timeoutMs: number])[];
  readonly reservations?: readonly Reservation[];
}

const mayHold = ({ terms }: Claim): boolean => terms.limits.some(isHeld);

/** A new hold, if these claims would have a request hold anything. */
export function holdFor(claims: readonly Claim[]): Hold | undefined {
  return claims.some(mayHold) ? { id: randomUUID().replaceAll('-', '').slice(-16) } : undefined;
}

function reservationBy({ rule, stem, terms, cost }: RuleClaim): Reservation | [] {
  const limits = terms.limits.filter((limit) => !isSlots(limit) && holdsAt(limit, cost));
  return limits.length > 0 ? extended(rule.budget!, { stem, amount: cost, limits }) : [];
}

export function heldBy(claims: readonly RuleClaim[], hold: Hold | undefined, verdict: Verdict): Held | undefined {
  if (!hold) return undefined;
  const charged = chargedClaims(claims, verdict);
  const slots = holdingsOf(charged).flatMap(([stem, limit]) =>
    isSlots(limit) ? [[stem, limit.periodMs] as const] : [],
  );
  const reservations = charged.flatMap(reservationBy);
  return slots.length + reservations.length > 0
    ? { id: hold.id, at: verdict.now, slots, reservations, unconfirmed: verdict.degraded || undefined }
    : undefined;
}

/** What a request really cost a rule; or nothing, if its report leaves the rule's unit out. */
export function realCostOf(
  { unit, weight, countIf, amount }: Reservation,
  { status, costs }: Outcome,
): number | undefined {
  // Without a status the charge stands, or a client could hang up to guess for free.
  if (countIf && status !== undefined && !fitsStatus(countIf, status)) return 0;
  if (!unit) return amount;
  const cost = costIn(costs, unit);
  return cost === undefined ? undefined : cost * weight;
}

export const hasExpired = ({ limits }: Reservation, { at }: Held, now: number): boolean =>
  now > at + limits[0]!.settleMs!;

/** The checks that free the slots, and settle the reservations that have not expired. */
export function releases(held: Held, outcome: Outcome, now: number): Check[] {
  const { id, unconfirmed, at, slots, reservations = [] } = held;
  const release = (stem: string, limit: Limit, amount: number): Check =>
    changeOfHold('release', [stem, limit, amount], { id, unconfirmed }, at);
  const settlements = reservations.flatMap((reservation) => {
    const { stem, amount, limits } = reservation;
    const used = realCostOf(reservation, outcome) ?? amount;
    return hasExpired(reservation, held, now)
      ? []
      : limits.map((limit) => extended(release(stem, limit, amount), { used }));
  });
  // The timeout names a counter of slots. Its size plays no part in a release.
  return [...slots.map(([stem, timeoutMs]) => release(stem, concurrency(0, timeoutMs), 1)), ...settlements];
}

/** Charges a reservation's counters more, now. */
export const surcharge = ({ stem, limits }: Reservation, cost: number): Check => ({
  claims: limits.map((limit) => ({ stem, terms: alone(limit), cost })),
  mode: 'adjust',
  maxDelayMs: 0,
});

const withoutSlotsOf = new WeakMap<Terms, Terms>();

/** An adjustment is of rates alone. */
export function withoutSlots<One extends Claim>(claims: readonly One[]): One[] {
  return claims.flatMap((claim) => {
    if (!hasSlots(claim)) return claim;
    const terms = withoutSlotsOf.get(claim.terms) ?? {
      ...claim.terms,
      limits: claim.terms.limits.filter((limit) => !isSlots(limit)),
    };
    withoutSlotsOf.set(claim.terms, terms);
    return terms.limits.some(({ role }) => role === 'quota') ? { ...claim, terms } : [];
  });
}
