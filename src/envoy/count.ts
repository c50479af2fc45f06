import { toDecision } from '../engine/decision.js';
import type { Engine } from '../engine/engine.js';
import { extended } from '../extended.js';
import type { RuleClaim } from '../policy/policy.js';
import { windowEnd } from '../store/calendar.js';
import { chargedClaims, undoing } from '../store/charges.js';
import { type Check, type Claim, denies, NEVER, type Reading, type Verdict } from '../store/store.js';
import type { DescriptorRule } from './domain.js';
import type { Figures } from './messages.js';

/** A descriptor that has a limit. */
export interface Hit extends RuleClaim {
  readonly rule: DescriptorRule;
  /** It named its own cost, so it may be a report from the end of a stream. */
  readonly mayBeReport: boolean;
  readonly detailedName: string | undefined;
  /** Filled in by `countHits`; absent where the store answered from what it knew of another descriptor. */
  result: HitResult | undefined;
}

export interface HitResult extends Figures {
  readonly over: boolean;
  /** Negative when overdrawn. */
  readonly balance: number;
  /** Until the same cost would fit again: 0 if it would now, or `NEVER`. */
  readonly retryMs: number;
}

/** How long the caller can wait. */
export type Patience = Pick<Check, 'maxDelayMs' | 'answerBy'>;

export interface Counted {
  delayMs: number;
  degraded: boolean;
  /** For a call that is denied after all: refunds the Weir limits that were charged for it. */
  giveBack?(): Promise<unknown>;
}

type Next<Result> = (counted: Counted) => Result | Promise<Result>;

function classicResult({ terms, cost }: Hit, balance: number, now: number, refused = false): HitResult {
  const limit = terms.limits[0]!;
  const { size, periodMs } = limit;
  const resetMs = windowEnd(limit, now) - now;
  const retryMs = cost > size ? NEVER : balance < cost ? resetMs : 0;
  const over = refused || (balance < 0 && cost >= 0);
  return {
    over,
    balance,
    retryMs,
    limit: size,
    windowMs: periodMs,
    remaining: over ? 0 : Math.max(0, balance),
    resetMs,
  };
}

function weirResult(hit: Hit, verdict: Verdict, readings: readonly Reading[], refused: boolean): HitResult | undefined {
  const { top } = toDecision([{ ...hit, terms: { ...hit.terms, shadow: false } }], {
    ...verdict,
    readings: [readings],
  });
  return top && extended(top, { over: refused, balance: top.remaining });
}

/** Their peek passes at a count equal to the limit, where Weir's needs something left. */
function asAsked(hit: Hit): Claim {
  if (!hit.rule.classic || hit.cost > 0) return hit;
  return {
    ...hit,
    terms: { ...hit.terms, limits: hit.terms.limits.map((limit) => ({ ...limit, size: limit.size + 1 })) },
  };
}

const adjustment = (claims: readonly Claim[], { answerBy }: Patience): Check => ({
  claims,
  mode: 'adjust',
  maxDelayMs: 0,
  answerBy,
});

function sharesCounter(hit: Hit, other: Hit): boolean {
  const [{ limits }, others] = [hit.terms, other.terms.limits];
  const isSame = limits === others || (limits[0]!.id === others[0]!.id && limits[0]!.count === others[0]!.count);
  return hit.stem === other.stem && isSame && !hit.rule.classic && hit.cost >= 0 && other.cost >= 0;
}

/**
 * One hit for those of one Weir limit, with the sum of the costs that they name. Where they name none, the request counts
 * once: Envoy Gateway sends one descriptor twice for two rules with the same CIDR.
 */
function joined(same: Hit[]): Hit {
  const named = same.filter(({ mayBeReport }) => mayBeReport);
  const requestCost = same.find(({ mayBeReport }) => !mayBeReport)?.cost ?? 0;
  return { ...same[0]!, cost: named.reduce((sum, { cost }) => sum + cost, requestCost), mayBeReport: named.length > 0 };
}

/** Adds first and compares after, so denied hits count. */
function addAll<Result>(engine: Engine, hits: Hit[], patience: Patience, next: Next<Result>): Promise<Result> {
  return engine.decideAnd(adjustment(hits, patience), (verdict) => {
    hits.forEach((hit, index) => {
      const readings = verdict.readings[index]!;
      hit.result = hit.rule.classic
        ? classicResult(hit, readings[0]!.remaining, verdict.now)
        : weirResult(hit, verdict, readings, false);
    });
    return next({ delayMs: 0, degraded: verdict.degraded });
  });
}

/** Charges all or none; and then, even so, the classic hits that were over and whatever may be a report. */
async function askFirst(engine: Engine, hits: Hit[], patience: Patience): Promise<Counted> {
  const check: Check = { claims: hits.map(asAsked), mode: 'check', ...patience };
  const verdict = await engine.decide(check);
  const giveBack = (): Promise<unknown> => {
    const claims = chargedClaims(hits, verdict).filter(({ rule, mayBeReport }) => !rule.classic && !mayBeReport);
    for (const hit of claims) hit.result &&= { ...hit.result, remaining: hit.result.remaining + hit.cost };
    const readings = claims.map((hit) => verdict.readings[hits.indexOf(hit)]!);
    return Promise.all(undoing({ ...check, claims }, { ...verdict, readings }).map((refund) => engine.decide(refund)));
  };
  const counted = { delayMs: toDecision(hits, verdict).delayMs, degraded: verdict.degraded, giveBack };
  const owed = hits.flatMap((hit, index) => {
    const readings = verdict.readings[index]!;
    const refused = denies(readings);
    const uncharged = refused || !verdict.allowed;
    if (!hit.rule.classic) hit.result = weirResult(hit, verdict, readings, refused);
    else if (!uncharged) hit.result = classicResult(hit, readings[0]!.remaining - Number(hit.cost === 0), verdict.now);
    if (!uncharged || !(hit.rule.classic || (hit.mayBeReport && hit.cost > 0))) return [];
    // A spared descriptor is read again, since it may repeat one that is charged now.
    return { hit, refused, claim: hit.rule.classic && !refused ? { ...hit, cost: 0 } : hit };
  });
  if (owed.length === 0) return counted;

  const claims = owed.map(({ claim }) => claim);
  const [charged, again] = await Promise.all([
    engine.decide(adjustment(claims, patience)),
    engine.decide({ claims, mode: 'dry-run', ...patience }),
  ]);
  for (const [index, { hit, refused }] of owed.entries()) {
    if (hit.rule.classic) hit.result = classicResult(hit, charged.readings[index]![0]!.remaining, charged.now, refused);
    else if (refused) hit.result = weirResult(hit, again, again.readings[index]!, true);
    else hit.result ??= weirResult(hit, charged, charged.readings[index]!, false);
  }
  return counted;
}

/** Counts the hits, gives each its result, and goes on with `next`, as `Engine.decideAnd` does. */
export function countHits<Result>(
  engine: Engine,
  hits: Hit[],
  stopIncrement: boolean,
  patience: Patience,
  next: Next<Result>,
): Promise<Result> {
  const isAdded = ({ rule, cost }: Hit): boolean => cost < 0 || (rule.classic && !stopIncrement);
  if (hits.every(isAdded)) return addAll(engine, hits, patience, next);
  return countEachWay(engine, hits, isAdded, patience).then(next);
}

async function countEachWay(
  engine: Engine,
  hits: Hit[],
  isAdded: (hit: Hit) => boolean,
  patience: Patience,
): Promise<Counted> {
  const groups: Hit[][] = [];
  for (const hit of hits) if (!groups.find(([first]) => sharesCounter(hit, first!))?.push(hit)) groups.push([hit]);
  const distinct = groups.map((same) => (same.length > 1 ? joined(same) : same[0]!));
  const [added, asked] = await Promise.all([
    addAll(engine, distinct.filter(isAdded), patience, (counted) => counted),
    askFirst(
      engine,
      distinct.filter((hit) => !isAdded(hit)),
      patience,
    ),
  ]);
  for (const [index, same] of groups.entries()) for (const hit of same) hit.result = distinct[index]!.result;
  return { ...asked, degraded: added.degraded || asked.degraded };
}
