import { LargeMap } from '../background/large-map.js';
import { DENY_ALL, type LimitSpec } from '../policy/limit.js';
import { type Policy, type RuleClaim, stemOf } from '../policy/policy.js';
import { isWritten } from '../policy/rule.js';
import { CALLER_KINDS, callerSubject } from '../policy/subject.js';
import type { Request } from '../request/request.js';
import { selectClaims } from './select.js';

const BLOCK_RULE = { name: 'admin/block', status: 429, error: 'blocked', message: 'This client is blocked' };

export interface CustomLimit {
  readonly limit: LimitSpec;
  /** Without it, every rule that counts by the subject and has no unit. */
  readonly rules?: string[];
}

interface Expiring {
  readonly expiresAt?: number;
}

/** What an operator has set for one user, API key or address. */
export interface Settings {
  tier?: Expiring & { readonly tier: string };
  limit?: Expiring & CustomLimit;
  block?: Expiring;
}

export const inForce = <Setting extends Expiring>(setting: Setting | undefined, now: number): Setting | undefined =>
  setting && (setting.expiresAt ?? Infinity) > now ? setting : undefined;

/** By subject, such as `u=alice`. A check looks up three at most, however many there are. */
export class SettingsTable extends LargeMap<Settings> {
  /** As `selectClaims`, with a caller's tier, limits or block. An adjustment is never blocked. */
  claims(policy: Policy, request: Request, cost: number, now: number, blocking: boolean): RuleClaim[] {
    let tier: string | undefined;
    let limited: [subject: string, custom: CustomLimit][] | undefined;
    for (const kind of CALLER_KINDS) {
      const value = request[kind];
      const subject = value && callerSubject(kind, value);
      const settings = subject && this.get(subject);
      if (!settings) continue;
      if (blocking && inForce(settings.block, now)) {
        return [{ rule: BLOCK_RULE, subject, stem: stemOf(subject, BLOCK_RULE.name), terms: DENY_ALL, cost }];
      }
      tier ??= inForce(settings.tier, now)?.tier;
      const custom = inForce(settings.limit, now);
      if (custom) limited = [...(limited ?? []), [subject, custom]];
    }
    const amend = limited && ((claim: RuleClaim): RuleClaim => limited.reduceRight(withCustomLimit, claim));
    return selectClaims(policy, tier ? { ...request, tier } : request, cost, undefined, amend);
  }
}

export function withCustomLimit(claim: RuleClaim, [subject, { limit, rules }]: [string, CustomLimit]): RuleClaim {
  const { rule } = claim;
  const covered =
    isWritten(rule) &&
    claim.subject.split(',').includes(subject) &&
    (rules ? rules.includes(rule.name) : !rule.budget?.unit);
  return covered ? { ...claim, terms: rule.termsWith(limit) } : claim;
}
