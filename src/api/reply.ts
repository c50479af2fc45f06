import type { Decision, Standing } from '../engine/decision.js';
import { NEVER } from '../store/store.js';
import type { LimitReply, Reply } from './public-types.js';
import { replyJson } from './reply-json.js';
import { writeTicket } from './ticket.js';

export const toSeconds = (milliseconds: number): number => Math.ceil(milliseconds / 1000);

export const statusOf = ({ allowed, top }: Decision): number => (allowed ? 200 : (top?.rule.status ?? 429));

export function retryAfterOf({ allowed, top }: Decision): number | undefined {
  return allowed || !top || top.retryMs === NEVER ? undefined : toSeconds(top.retryMs);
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
  const reply: Reply = {
    allowed,
    rule: top?.rule.name,
    limit: top?.limit,
    remaining: top?.remaining,
    reset: top && toSeconds(now + top.resetMs),
    retryAfter: retryAfterOf(decision),
    delayMs,
    degraded,
    error: undefined,
    message: undefined,
    ticket: writeTicket(decision.ticket),
    limits: standings.map(toLimitReply),
  };
  if (!allowed) {
    const never = top?.retryMs === NEVER;
    reply.error = top?.rule.error ?? (never ? 'cost_exceeds_limit' : 'rate_limit_exceeded');
    reply.message =
      top?.rule.message ?? (never ? 'The request costs more than the limit allows' : 'Rate limit exceeded');
  }
  return reply;
}

/** The body that a denied client gets. Rules on trial are none of its business. */
export function denialBody(decision: Decision): string {
  return replyJson(toReply({ ...decision, standings: decision.standings.filter(({ shadow }) => !shadow) }));
}
