import { DENY_ALL } from '../policy/limit.js';
import { firstMatch } from '../policy/match.js';
import { type Policy, type RuleClaim, stemOf } from '../policy/policy.js';
import type { Request } from '../request/request.js';
import type { Limit, Terms } from '../store/store.js';

// A request that can be read in several ways, such as one with two API keys, must pass as each.

const TOO_AMBIGUOUS = {
  name: 'request/ambiguous',
  status: 400,
  error: 'ambiguous_request',
  message: 'The request gives too many values for a header that identifies it',
};

const NEVER_REPEATED = new Set(['path', 'pathRegex', 'method', 'host', 'ip']);

/** A denial, unless the request is exempt however it is read. */
export function claimsOnTooAmbiguous({ exempt }: Policy, request: Request, cost: number): RuleClaim[] {
  const sure = exempt.filter(({ conditions }) => conditions.every(({ field }) => NEVER_REPEATED.has(field)));
  if (firstMatch(sure, request)) return [];
  const subject = `@${TOO_AMBIGUOUS.name}`;
  return [{ rule: TOO_AMBIGUOUS, subject, stem: stemOf(subject, TOO_AMBIGUOUS.name), terms: DENY_ALL, cost }];
}

/** Two variants can meet one counter under different tiers. */
function stricterOf(one: Terms, other: Terms): Terms {
  if (one === other) return one;
  const limits = new Map<string, Limit>();
  for (const limit of [...one.limits, ...other.limits]) {
    const { size, count, queue } = limits.get(limit.id) ?? limit;
    limits.set(limit.id, {
      ...limit,
      size: Math.min(size, limit.size),
      count: Math.min(count, limit.count),
      queue: Math.min(queue ?? 0, limit.queue ?? 0) || undefined,
    });
  }
  const isPenalty = ({ role }: Limit): number => Number(role === 'penalty');
  return { ...one, limits: [...limits.values()].sort((a, b) => isPenalty(a) - isPenalty(b)) };
}

/** The claims of all variants, with each counter once, and each rule's claims side by side. */
export function mergeClaims(claims: readonly RuleClaim[]): RuleClaim[] {
  const byRule = new Map<string, Map<string, RuleClaim>>();
  for (const claim of claims) {
    const byStem = byRule.get(claim.rule.name) ?? new Map<string, RuleClaim>();
    const earlier = byStem.get(claim.stem);
    byStem.set(claim.stem, earlier ? { ...claim, terms: stricterOf(earlier.terms, claim.terms) } : claim);
    byRule.set(claim.rule.name, byStem);
  }
  return [...byRule.values()].flatMap((byStem) => [...byStem.values()]);
}
