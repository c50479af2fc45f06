import { extended } from '../extended.js';
import {
  alone,
  amountFor,
  type Check,
  type Claim,
  denies,
  type Hold,
  isHeld,
  type Limit,
  type Verdict,
} from './store.js';

/** The claims that a verdict has charged. A shadow rule that would have denied is not among them. */
export function chargedClaims<One extends Claim>(claims: readonly One[], { allowed, readings }: Verdict): One[] {
  return allowed ? claims.filter((_claim, index) => readings[index]!.length > 0 && !denies(readings[index]!)) : [];
}

/** A slot or a reservation: so much of one counter. */
export type Holding = readonly [stem: string, limit: Limit, amount: number];

/** Even a reservation of no units is held, since its report may name a cost. */
export const holdsAt = (limit: Limit, cost: number): boolean =>
  isHeld(limit) && (limit.unit !== undefined || amountFor(limit, cost, 'check') > 0);

/** What these claims hold when they are charged. */
export function holdingsOf(claims: readonly Claim[]): Holding[] {
  return claims.flatMap(({ stem, terms, cost }) =>
    terms.limits
      .filter((limit) => holdsAt(limit, cost))
      .map((limit): Holding => [stem, limit, amountFor(limit, cost, 'check')]),
  );
}

/** `at` is when the request took it. */
export function changeOfHold(mode: 'hold' | 'release', [stem, limit, cost]: Holding, hold: Hold, at: number): Check {
  return { claims: [{ stem, terms: alone(limit), cost }], mode, hold, at, maxDelayMs: 0 };
}

export function holdingIn({ claims }: Check): Holding {
  const { stem, terms, cost } = claims[0]!;
  return [stem, terms.limits[0]!, cost];
}

/** The checks that give back all that `check` was charged, for a request that is denied after all. */
export function undoing(check: Check, verdict: Verdict): Check[] {
  const { now: at, degraded } = verdict;
  const charged = check.mode === 'check' ? chargedClaims(check.claims, verdict) : [];
  const hold = check.hold && extended(check.hold, { unconfirmed: degraded });
  const releases = hold ? holdingsOf(charged).map((holding) => changeOfHold('release', holding, hold, at)) : [];
  const refunds = charged
    .filter(({ cost, terms }) => cost > 0 && terms.limits.every(({ settleMs }) => settleMs === undefined))
    .map((claim) => ({ ...claim, cost: -claim.cost }));
  const adjustments: Check[] = refunds.length > 0 ? [{ claims: refunds, mode: 'adjust', maxDelayMs: 0, at }] : [];
  return [...adjustments, ...releases].map((undo) => extended(undo, { answerBy: check.answerBy }));
}
