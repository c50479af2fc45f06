import type { Decision } from '../engine/decision.js';
import type { Checks } from './checks.js';
import type { Limiter, Result } from './public-types.js';
import { statusOf, toReply } from './reply.js';

export function toResult(checks: Checks, decision: Decision): Result {
  return Object.assign(toReply(decision), { status: statusOf(decision), headers: checks.headers(decision) });
}

/** Lets the middleware reach a limiter's policy, without making that public. */
export const checksBehind = new WeakMap<Limiter, Promise<Checks>>();
