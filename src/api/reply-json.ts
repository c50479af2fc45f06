import { LRUCache } from 'lru-cache';
import type { Decision, Standing } from '../engine/decision.js';
import { denialOf, resetOf, retryAfterOf } from './reply.js';
import { writeTicket } from './ticket.js';

// Writes what `JSON.stringify(toReply(decision))` would, in a third of its time on Node 20. A property test holds the two
// equal. The time goes by the number of pieces that are joined, so constant text stays in one piece.

/** A limit's JSON up to the figure for `remaining`, which is the same from one reply to the next. */
interface Opening extends Pick<Standing, 'limit' | 'windowMs' | 'unit'> {
  readonly inList: string;
  readonly atTop: string;
}

const OPENINGS_A_RULE = 4;
const openingsByRule = new LRUCache<string, Opening[]>({ max: 1000 });

function openingOf({ rule: { name }, limit, windowMs, unit }: Standing): Opening {
  const known = openingsByRule.get(name) ?? [];
  for (const opening of known)
    if (opening.limit === limit && opening.windowMs === windowMs && opening.unit === unit) return opening;
  const inList = JSON.stringify({ rule: name, limit, windowMs, unit, remaining: 0 }).slice(0, -'0}'.length);
  const atTop = JSON.stringify({ rule: name, limit, remaining: 0 }).slice('{'.length, -'0}'.length);
  const made = { limit, windowMs, unit, inList, atTop };
  openingsByRule.set(name, [made, ...known.slice(0, OPENINGS_A_RULE - 1)]);
  return made;
}

/** `start` is a comma, the field's name and a colon. */
const optional = (start: string, value: string | number | undefined): string =>
  value === undefined ? '' : start + JSON.stringify(value);

function limitJson(standing: Standing): string {
  const { remaining, resetMs, retryMs, shadow } = standing;
  const allowed = retryMs === 0 ? ',"allowed":true' : ',"allowed":false';
  return `${openingOf(standing).inList}${remaining},"resetMs":${resetMs}${allowed}${shadow ? ',"shadow":true}' : '}'}`;
}

export function replyJson(decision: Decision): string {
  const { allowed, top, now, delayMs, degraded, ticket, standings } = decision;
  const denial = denialOf(decision);
  let limits = '';
  for (const standing of standings) limits += limits ? `,${limitJson(standing)}` : limitJson(standing);
  return (
    (allowed ? '{"allowed":true' : '{"allowed":false') +
    (top ? `,${openingOf(top).atTop}${top.remaining},"reset":${resetOf(top, now)}` : '') +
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
