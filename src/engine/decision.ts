import type { RuleClaim, RuleLabel } from '../policy/policy.js';
import { NEVER, type Verdict } from '../store/store.js';
import type { Ticket } from './protector.js';

/** Where one limit stands after a check. */
export interface Standing {
  readonly rule: RuleLabel;
  readonly shadow: boolean;
  readonly limit: number;
  readonly windowMs: number;
  readonly unit?: string;
  remaining: number;
  /** Until the whole limit is free; or, where it denies, until the request would pass. */
  resetMs: number;
  /** 0 where it allows, and `NEVER` where no wait helps. */
  retryMs: number;
}

export interface Decision {
  readonly allowed: boolean;
  readonly now: number;
  delayMs: number;
  /** Set where Weir wants to hear how the request ends. */
  ticket: Ticket | undefined;
  readonly degraded: boolean;
  readonly standings: readonly Standing[];
  /** The denying limit with the longest wait, else the one with the least left, without a unit if there is one. Never a shadow rule's. */
  readonly top: Standing | undefined;
}

function deny(standing: Standing, retryMs: number): void {
  if (retryMs <= standing.retryMs) return;
  standing.retryMs = retryMs;
  if (retryMs !== NEVER) standing.resetMs = retryMs;
}

function outranks(a: Standing, b: Standing): boolean {
  if (a.retryMs !== b.retryMs) return a.retryMs > b.retryMs;
  return !a.unit === !b.unit ? a.remaining < b.remaining : !a.unit;
}

export function toDecision(claims: readonly RuleClaim[], { allowed, now, degraded, readings }: Verdict): Decision {
  const standings: Standing[] = [];
  let delayMs = 0;
  for (let index = 0; index < claims.length; index++) {
    const { rule, terms } = claims[index]!;
    const claimReadings = readings[index]!;
    const first = standings.length;
    for (let position = 0; position < claimReadings.length; position++) {
      const { role, size, periodMs, unit } = terms.limits[position]!;
      const { remaining, resetMs, retryMs, delayMs: borrowedMs } = claimReadings[position]!;
      if (role === 'quota' || role === 'slots') {
        const left = Math.max(0, remaining);
        standings.push({
          rule,
          shadow: terms.shadow,
          limit: size,
          windowMs: periodMs,
          unit,
          remaining: left,
          resetMs,
          retryMs: 0,
        });
      }
      if (role !== 'penalty') deny(standings[standings.length - 1]!, retryMs);
      else if (retryMs > 0) penalize(standings.slice(first), retryMs);
      if (allowed && !terms.shadow && borrowedMs > delayMs) delayMs = borrowedMs;
    }
  }
  let top: Standing | undefined;
  for (const standing of standings) if (!standing.shadow && (!top || outranks(standing, top))) top = standing;
  return { allowed, now, delayMs, ticket: undefined, degraded, standings, top };
}

/** Load control has no counter to describe, and cannot know when there will be room. */
export function shedBy(rule: RuleLabel, { now, degraded }: Decision): Decision {
  const top = { rule, shadow: false, limit: 0, windowMs: 1000, remaining: 0, resetMs: 1000, retryMs: 1000 };
  return { allowed: false, now, delayMs: 0, ticket: undefined, degraded, standings: [top], top };
}

/** A penalty shows on the limits that are exhausted, or on all of the rule's once none is. */
function penalize(standings: Standing[], retryMs: number): void {
  const exhausted = standings.filter((standing) => standing.retryMs > 0);
  for (const standing of exhausted.length > 0 ? exhausted : standings) {
    standing.remaining = 0;
    deny(standing, retryMs);
  }
}
