import type { Identity, Request } from '../request/request.js';
import type { Terms } from '../store/store.js';
import { compileLimits, type LimitSpec, penalty, tokenBucket } from './limit.js';
import { compileExemptions, compileMatches, failingField, firstMatch } from './match.js';
import { type Rule, type RuleClaim, stemOf } from './policy.js';
import type { KeyPath } from './problem.js';
import { parseDurationMs, parseRate } from './rate.js';
import type { RuleSpec } from './schema.js';
import { attributesIn, compileSubject, subjectsNamed } from './subject.js';

export type Fault = (path: KeyPath, message: string) => void;

function compileTerms(spec: RuleSpec, limit: LimitSpec): Terms {
  const limits = compileLimits(limit);
  if (spec.penalty && limits.length > 0) limits.push(penalty(parseDurationMs(spec.penalty)));
  return { limits, shadow: spec.shadow ?? false, onStoreFailure: spec.onStoreFailure ?? 'local' };
}

function compileLocalBurst({ localBurst, shadow = false }: RuleSpec): Terms | undefined {
  if (!localBurst) return undefined;
  const { rate, burst } = typeof localBurst === 'string' ? { rate: localBurst, burst: undefined } : localBurst;
  return { limits: [tokenBucket(parseRate(rate), burst)], shadow, onStoreFailure: 'local' };
}

export function compileRule(spec: RuleSpec, identity: Identity, fault: Fault): Rule {
  const { name, by, cost: weight = 1 } = spec;
  const matches = compileMatches(spec.match ?? {});
  const exceptions = compileExemptions(spec.except);
  const subjectOf = by ? compileSubject(by, identity) : () => `@${name}`;
  const noSubject = `the request lacks ${attributesIn(by).join(' or ')}`;

  const usual = spec.limit && compileTerms(spec, spec.limit);
  const tiers = new Map(Object.entries(spec.tiers ?? {}).map(([tier, limit]) => [tier, compileTerms(spec, limit)]));
  const overrides = new Map<string, Terms>();
  for (const [value, limit] of Object.entries(spec.overrides ?? {})) {
    try {
      for (const subject of subjectsNamed(value, by!, identity)) overrides.set(subject, compileTerms(spec, limit));
    } catch (error) {
      fault(['overrides', value], (error as Error).message);
    }
  }

  const rule: Rule = {
    name,
    group: spec.group,
    status: spec.status ?? 429,
    message: spec.message,
    localBurst: compileLocalBurst(spec),
    claim(request: Request, cost: number): RuleClaim | string {
      const match = firstMatch(matches, request);
      if (!match) return `no match on ${failingField(matches[0]!, request)}`;
      if (firstMatch(exceptions, request)) return 'the request is under "except"';
      const subject = subjectOf(request, match);
      if (!subject) return noSubject;
      const terms = (overrides.size > 0 && overrides.get(subject)) || tiers.get(request.tier) || usual;
      if (!terms) return 'no limit for this tier';
      return { rule, subject, stem: stemOf(subject, name), terms, cost: cost * weight };
    },
  };
  return rule;
}
