import { firstMatch } from '../policy/match.js';
import type { Policy, Rule, RuleClaim } from '../policy/policy.js';
import type { Request } from '../request/request.js';

/** The claims that a policy makes on a request. `explain` hears of every rule: its claim, or why it has none. */
export function selectClaims(
  policy: Policy,
  request: Request,
  cost: number,
  explain?: (rule: Rule, claimOrReason: RuleClaim | string) => void,
  amend?: (claim: RuleClaim) => RuleClaim,
): RuleClaim[] {
  const claims: RuleClaim[] = [];
  if (firstMatch(policy.exempt, request)) {
    if (explain) for (const rule of policy.rules) explain(rule, 'the request is exempt');
    return claims;
  }
  let groups: Map<string, Rule> | undefined;
  for (const rule of explain ? policy.rules : policy.candidates(request)) {
    const earlier = rule.group === undefined ? undefined : groups?.get(rule.group);
    if (earlier) {
      explain?.(rule, `${earlier.name} comes first in the group ${rule.group}`);
      continue;
    }
    const claim = rule.claim(request, cost);
    explain?.(rule, claim);
    if (typeof claim === 'string') continue;
    // A rule on trial must not switch off the enforced one after it.
    if (rule.group !== undefined && !claim.terms.shadow) groups = (groups ?? new Map()).set(rule.group, rule);
    const amended = amend?.(claim) ?? claim;
    if (amended.terms.limits.length > 0) claims.push(amended);
  }
  return claims;
}
