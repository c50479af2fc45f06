import type { Decision, Standing } from '../engine/decision.js';
import { denialOf, resetOf, retryAfterOf } from './reply.js';
import { writeTicket } from './ticket.js';

// Writes what `JSON.stringify(toReply(decision))` would, in under half its time on Node 20. A property test holds the two
// equal. The time goes by the number of pieces that are joined, so constant text stays in one piece.

const PLAIN = /^[\w./-]*$/;

const escaped = (text: string): string => (PLAIN.test(text) ? text : JSON.stringify(text).slice(1, -1));

/** `start` is a comma, the field's name and a colon. */
const optional = (start: string, value: string | number | undefined): string =>
  value === undefined ? '' : start + JSON.stringify(value);

const limitJson = ({ rule, limit, windowMs, unit, remaining, resetMs, retryMs, shadow }: Standing): string =>
  `{"rule":"${escaped(rule.name)}","limit":${limit},"windowMs":${windowMs}${optional(',"unit":', unit)}` +
  `,"remaining":${remaining},"resetMs":${resetMs}${retryMs === 0 ? ',"allowed":true' : ',"allowed":false'}` +
  (shadow ? ',"shadow":true}' : '}');

const topFields = (top: Standing, now: number): string =>
  `,"rule":"${escaped(top.rule.name)}","limit":${top.limit},"remaining":${top.remaining},"reset":${resetOf(top, now)}`;

export function replyJson(decision: Decision): string {
  const { allowed, top, now, delayMs, degraded, ticket, standings } = decision;
  const denial = denialOf(decision);
  let limits = '';
  for (const standing of standings) limits += limits ? `,${limitJson(standing)}` : limitJson(standing);
  return (
    (allowed ? '{"allowed":true' : '{"allowed":false') +
    (top ? topFields(top, now) : '') +
    optional(',"retryAfter":', retryAfterOf(decision)) +
    `,"delayMs":${delayMs}${degraded ? ',"degraded":true' : ',"degraded":false'}` +
    optional(',"error":', denial?.error) +
    optional(',"message":', denial?.message) +
    optional(',"ticket":', writeTicket(ticket)) +
    `,"limits":[${limits}]}`
  );
}

/** The body that a denied client gets. Rules on trial are none of its business. */
export function denialBody(decision: Decision): string {
  return replyJson({ ...decision, standings: decision.standings.filter(({ shadow }) => !shadow) });
}
