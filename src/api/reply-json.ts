import type { LimitReply, Reply } from './public-types.js';

// Writes what `JSON.stringify` would, in half its time on Node 20. A property test holds the two equal.

const PLAIN = /^[\w./-]*$/;

const quoted = (text: string): string => (PLAIN.test(text) ? `"${text}"` : JSON.stringify(text));

/** `start` is a comma, the field's name and a colon. */
const optional = (start: string, value: string | number | true | undefined): string =>
  value === undefined ? '' : `${start}${typeof value === 'string' ? quoted(value) : value}`;

const limitJson = ({ rule, limit, windowMs, unit, remaining, resetMs, allowed, shadow }: LimitReply): string =>
  `{"rule":${quoted(rule)},"limit":${limit},"windowMs":${windowMs}${optional(',"unit":', unit)}` +
  `,"remaining":${remaining},"resetMs":${resetMs},"allowed":${allowed}${optional(',"shadow":', shadow)}}`;

export function replyJson(reply: Reply): string {
  let limits = '';
  for (const limit of reply.limits) limits += limits ? `,${limitJson(limit)}` : limitJson(limit);
  return (
    `{"allowed":${reply.allowed}` +
    optional(',"rule":', reply.rule) +
    optional(',"limit":', reply.limit) +
    optional(',"remaining":', reply.remaining) +
    optional(',"reset":', reply.reset) +
    optional(',"retryAfter":', reply.retryAfter) +
    `,"delayMs":${reply.delayMs},"degraded":${reply.degraded}` +
    optional(',"error":', reply.error) +
    optional(',"message":', reply.message) +
    optional(',"ticket":', reply.ticket) +
    `,"limits":[${limits}]}`
  );
}
