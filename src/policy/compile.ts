import { Ranges } from '../request/ranges.js';
import type { Identity } from '../request/request.js';
import { type PolicyDocument, problemAt, validate } from './document.js';
import { listOf } from './fields.js';
import { compileExemptions } from './match.js';
import type { Policy, RuleSet } from './policy.js';
import type { Problem } from './problem.js';
import { compileRule, type Fault, type WrittenRule } from './rule.js';
import { indexRules } from './rule-index.js';
import { type PolicySpec, policySchema } from './schema.js';
import { parseApiKey } from './subject.js';

const LOOPBACK = ['127.0.0.0/8', '::1'];

/** The policy of files in Weir's own format. */
export interface NativePolicy extends Policy {
  readonly rules: readonly WrittenRule[];
  /** All that was written beside the rules. */
  readonly settings: Omit<PolicySpec, 'rules'>;
}

export function withWrittenRules(
  policy: Omit<NativePolicy, keyof RuleSet>,
  rules: readonly WrittenRule[],
): NativePolicy {
  return {
    ...policy,
    rules,
    candidates: indexRules(
      rules,
      rules.map(({ spec }) => spec.match),
    ),
  };
}

interface Part {
  readonly file: string | undefined;
  readonly spec: PolicySpec;
  readonly fault: Fault;
}

/** A section that only one of the documents may have. */
function sole<Key extends 'identity' | 'headers'>(parts: Part[], key: Key): PolicySpec[Key] {
  const [first, ...others] = parts.filter(({ spec }) => spec[key]);
  for (const { fault } of others) fault([key], 'is set in another file too; keep one');
  return first?.spec[key];
}

function members(parts: Part[], key: 'users' | 'apiKeys', read: (written: string) => string): Map<string, string> {
  const tierOf = new Map<string, string>();
  for (const { spec, fault } of parts) {
    for (const [tier, lists] of Object.entries(spec.tiers ?? {})) {
      for (const [index, member] of listOf(lists[key]).map(read).entries()) {
        const other = tierOf.get(member) ?? tier;
        if (other !== tier) fault(['tiers', tier, key, index], `is in the tier "${other}" too; keep one`);
        tierOf.set(member, tier);
      }
    }
  }
  return tierOf;
}

function compileIdentity(parts: Part[]): Identity {
  const spec = sole(parts, 'identity');
  return {
    trustedProxies: new Ranges(listOf(spec?.trustedProxies ?? LOOPBACK)),
    userHeader: spec?.userHeader ?? 'x-user-id',
    apiKeyHeader: spec?.apiKeyHeader ?? 'x-api-key',
    tierHeader: spec?.tierHeader,
    ipv6Prefix: spec?.ipv6Prefix ?? 64,
    tierOfUser: members(parts, 'users', String),
    tierOfApiKey: members(parts, 'apiKeys', parseApiKey),
  };
}

/** Merges documents into one policy, in order, adding to `problems` whatever is wrong with them. */
export function compilePolicy(documents: readonly PolicyDocument[], problems: Problem[]): NativePolicy {
  const parts = documents.flatMap((document): Part[] => {
    const spec = validate(policySchema, document, problems);
    return spec
      ? [{ spec, file: document.file, fault: (path, message) => problems.push(problemAt(document, path, message)) }]
      : [];
  });
  const identity = compileIdentity(parts);
  const headers = sole(parts, 'headers') ?? {};
  const rules = new Map<string, WrittenRule>();
  for (const { spec, file, fault } of parts) {
    for (const [index, rule] of (spec.rules ?? []).entries()) {
      const faultInRule: Fault = (path, message) => fault(['rules', index, ...path], message);
      if (rules.has(rule.name)) faultInRule(['name'], `another rule is named "${rule.name}"; rename one`);
      rules.set(rule.name, compileRule(rule, identity, faultInRule, file));
    }
  }
  const exempt = parts.flatMap(({ spec }) => listOf(spec.exempt));
  const settings = {
    identity: parts.find(({ spec }) => spec.identity)?.spec.identity,
    headers,
    tiers: tiersOf(identity),
    exempt,
  };
  return withWrittenRules({ identity, headers, exempt: compileExemptions(exempt), settings }, [...rules.values()]);
}

function tiersOf({ tierOfUser, tierOfApiKey }: Identity): PolicySpec['tiers'] {
  const tiers: Record<string, { users?: string[]; apiKeys?: string[] }> = Object.create(null);
  const list = (tier: string, key: 'users' | 'apiKeys'): string[] => {
    tiers[tier] ??= {};
    tiers[tier][key] ??= [];
    return tiers[tier][key];
  };
  for (const [user, tier] of tierOfUser) list(tier, 'users').push(user);
  for (const [digest, tier] of tierOfApiKey) list(tier, 'apiKeys').push(`sha256:${digest}`);
  return { ...tiers };
}
