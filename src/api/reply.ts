import type { Decision, Standing } from '../engine/decision.js';
import { NEVER } from '../store/store.js';
import type { LimitReply, Reply } from './public-types.js';
import { writeTicket } from './ticket.js';

export const toSeconds = (milliseconds: number): number => Math.ceil(milliseconds / 1000);

export const statusOf = ({ allowed, top }: Decision): number => (allowed ? 200 : (top?.rule.status ?? 429));

export function retryAfterOf({ allowed, top }: Decision): number | undefined {
  return allowed || !top || top.retryMs === NEVER ? undefined : toSeconds(top.retryMs);
}

/** In seconds since the epoch. */
export const resetOf = ({ resetMs }: Standing, now: number): number => toSeconds(now + resetMs);

export function denialOf({ allowed, top }: Decision): Pick<Reply, 'error' | 'message'> | undefined {
  if (allowed) return undefined;
  const never = top?.retryMs === NEVER;
  return {
    error: top?.rule.error ?? (never ? 'cost_exceeds_limit' : 'rate_limit_exceeded'),
    message: top?.rule.message ?? (never ? 'The request costs more than the limit allows' : 'Rate limit exceeded'),
  };
}

function toLimitReply({ rule, limit, windowMs, unit, remaining, resetMs, retryMs, shadow }: Standing): LimitReply {
  return {
    rule: rule.name,
    limit,
    windowMs,
    unit,
    remaining,
    resetMs,
    allowed: retryMs === 0,
    shadow: shadow || undefined,
  };
}

export function toReply(decision: Decision): Reply {
  const { allowed, top, now, delayMs, degraded, standings } = decision;
  const denial = denialOf(decision);
  return {
    allowed,
    rule: top?.rule.name,
    limit: top?.limit,
    remaining: top?.remaining,
    reset: top && resetOf(top, now),
    retryAfter: retryAfterOf(decision),
    delayMs,
    degraded,
    error: denial?.error,
    message: denial?.message,
    ticket: writeTicket(decision.ticket),
    limits: standings.map(toLimitReply),
  };
}
