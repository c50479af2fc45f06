import type { Decision } from '../engine/decision.js';
import type { HeaderStyle } from '../policy/policy.js';
import { resetOf, retryAfterOf, toSeconds } from './reply.js';

/** The headers for the client. A rule's name holds nothing that needs escaping. */
export function headersOf(decision: Decision, style: HeaderStyle): Record<string, string> {
  const { top, now } = decision;
  if (!top) return {};
  const headers: Record<string, string> = {
    'x-ratelimit-limit': `${top.limit}`,
    'x-ratelimit-remaining': `${top.remaining}`,
    'x-ratelimit-reset': `${style.reset === 'delta' ? toSeconds(top.resetMs) : resetOf(top, now)}`,
    'x-ratelimit-bucket': top.rule.name,
  };
  const retryAfter = retryAfterOf(decision);
  if (retryAfter !== undefined) headers['retry-after'] = `${retryAfter}`;
  if (style.ietf) {
    headers['ratelimit-policy'] = `"${top.rule.name}";q=${top.limit};w=${toSeconds(top.windowMs)}`;
    headers.ratelimit = `"${top.rule.name}";r=${top.remaining};t=${toSeconds(top.resetMs)}`;
  }
  return headers;
}
