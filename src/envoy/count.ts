import { toDecision } from '../engine/decision.js';
import type { Engine } from '../engine/engine.js';
import type { RuleClaim } from '../policy/policy.js';
import { windowEnd } from '../store/calendar.js';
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
  result?: HitResult;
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
}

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
  return top && { ...top, over: refused, balance: top.remaining };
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

/** Envoy Gateway sends one descriptor twice for two rules with the same CIDR. A Weir limit counts that request once. */
const repeats = (hit: Hit, earlier: Hit): boolean =>
  !hit.rule.classic && hit.stem === earlier.stem && hit.terms === earlier.terms && hit.cost === earlier.cost;

/** Adds first and compares after, so denied hits count. */
async function addAll(engine: Engine, hits: Hit[], patience: Patience): Promise<Counted> {
  const verdict = await engine.decide(adjustment(hits, patience));
  hits.forEach((hit, index) => {
    const readings = verdict.readings[index]!;
    hit.result = hit.rule.classic
      ? classicResult(hit, readings[0]!.remaining, verdict.now)
      : weirResult(hit, verdict, readings, false);
  });
  return { delayMs: 0, degraded: verdict.degraded };
}

/** Charges all or none; and then, even so, the classic hits that were over and whatever may be a report. */
async function askFirst(engine: Engine, hits: Hit[], patience: Patience): Promise<Counted> {
  const verdict = await engine.decide({ claims: hits.map(asAsked), mode: 'check', ...patience });
  const counted = toDecision(hits, verdict);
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
  }
  return counted;
}

/** Counts the hits, and gives each its result. */
export function countHits(engine: Engine, hits: Hit[], stopIncrement: boolean, patience: Patience): Promise<Counted> {
  const isAdded = ({ rule, cost }: Hit): boolean => cost < 0 || (rule.classic && !stopIncrement);
  if (hits.every(isAdded)) return addAll(engine, hits, patience);
  const firstLike = (hit: Hit): Hit => hits.find((earlier) => earlier === hit || repeats(hit, earlier))!;
  const distinct = hits.filter((hit) => firstLike(hit) === hit);
  const toAsk = distinct.filter((hit) => !isAdded(hit));
  const both = [addAll(engine, distinct.filter(isAdded), patience), askFirst(engine, toAsk, patience)] as const;
  return Promise.all(both).then(([added, asked]) => {
    if (distinct.length < hits.length) for (const hit of hits) hit.result = firstLike(hit).result;
    return { delayMs: asked.delayMs, degraded: added.degraded || asked.degraded };
  });
}
