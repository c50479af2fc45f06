import type { Decision, Standing } from '../engine/decision.js';
import type { RuleLabel } from '../policy/policy.js';
import { denialOf, resetOf, retryAfterOf } from './reply.js';
import { writeTicket } from './ticket.js';

// Writes what `JSON.stringify(toReply(decision))` would, in a quarter of its time on Node 20. A property test holds the two
// equal. The time goes by the number of pieces that are joined, so constant text stays in one piece.

const ruleFields = new WeakMap<RuleLabel, string>();

function ruleAndLimit({ rule, limit }: Standing): string {
  let start = ruleFields.get(rule);
  if (start === undefined) {
    start = ['"rule":', JSON.stringify(rule.name), ',"limit":'].join('');
    ruleFields.set(rule, start);
  }
  return start + limit;
}

/** `start` is a comma, the field's name and a colon. */
const optional = (start: string, value: string | number | true | undefined): string =>
  value === undefined ? '' : start + JSON.stringify(value);

function limitFields(standing: Standing): string {
  const { windowMs, unit, remaining, resetMs, retryMs, shadow } = standing;
  return (
    `${ruleAndLimit(standing)},"windowMs":${windowMs}${optional(',"unit":', unit)}` +
    `,"remaining":${remaining},"resetMs":${resetMs}${retryMs === 0 ? ',"allowed":true' : ',"allowed":false'}` +
    optional(',"shadow":', shadow || undefined)
  );
}

export function replyJson(decision: Decision): string {
  const { allowed, top, now, delayMs, degraded, ticket, standings } = decision;
  const denial = denialOf(decision);
  let limits = '';
  for (const standing of standings) limits += (limits ? '},{' : '{') + limitFields(standing);
  return (
    (allowed ? '{"allowed":true' : '{"allowed":false') +
    (top ? `,${ruleAndLimit(top)},"remaining":${top.remaining},"reset":${resetOf(top, now)}` : '') +
    optional(',"retryAfter":', retryAfterOf(decision)) +
    `,"delayMs":${delayMs}${degraded ? ',"degraded":true' : ',"degraded":false'}` +
    optional(',"error":', denial?.error) +
    optional(',"message":', denial?.message) +
    optional(',"ticket":', writeTicket(ticket)) +
    (limits ? `,"limits":[${limits}}]}` : ',"limits":[]}')
  );
}

/** The body that a denied client gets. Rules on trial are none of its business. */
export function denialBody(decision: Decision): string {
  return replyJson({ ...decision, standings: decision.standings.filter(({ shadow }) => !shadow) });
}
