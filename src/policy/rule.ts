import { LRUCache } from 'lru-cache';
import type { Steps } from '../background/steps.js';
import type { Request } from '../request/request.js';
import { isSlots, type Terms } from '../store/store.js';
import { budgetOf, withBudget } from './budget.js';
import { listOf } from './fields.js';
import { compileLimits, type LimitSpec, penalty, tokenBucket } from './limit.js';
import { compileExemptions, compileMatches, failingField, firstMatch } from './match.js';
import { type Rule, type RuleClaim, type RuleLabel, stemEndOf, stemWith } from './policy.js';
import { parseDurationMs, parseRate } from './rate.js';
import type { RuleSpec } from './schema.js';
import type { Fault, Scope } from './scope.js';
import { attributesIn, compileSubject, subjectNamed } from './subject.js';

/** A rule in the policy file's form. */
export interface WrittenRule extends Rule {
  readonly spec: RuleSpec;
  readonly file: string | undefined;
  readonly tierTerms: readonly Terms[];
  termsFor(subject: string, tier: string): Terms | undefined;
  /** The rule's terms with other limits. */
  termsWith(limit: LimitSpec): Terms;
}

export const isWritten = (rule: RuleLabel): rule is WrittenRule => 'spec' in rule;

export function headersReadBy({ by, match }: RuleSpec): string[] {
  const counted = attributesIn(by).flatMap((attribute) => /^header\.(.*)/.exec(attribute)?.[1] ?? []);
  return [...counted, ...listOf(match).flatMap(({ headers = {} }) => Object.keys(headers))];
}

function compileTerms(spec: RuleSpec, limit: LimitSpec): Terms {
  // Replies list a rule's slots after its rates.
  const limits = withBudget(compileLimits(limit), spec).sort((a, b) => Number(isSlots(a)) - Number(isSlots(b)));
  if (spec.penalty && limits.length > 0) limits.push(penalty(parseDurationMs(spec.penalty)));
  return { limits, shadow: spec.shadow ?? false, onStoreFailure: spec.onStoreFailure ?? 'local' };
}

function compileLocalBurst({ localBurst, shadow = false }: RuleSpec): Terms | undefined {
  if (!localBurst) return undefined;
  const { rate, burst } = typeof localBurst === 'string' ? { rate: localBurst, burst: undefined } : localBurst;
  return { limits: [tokenBucket(parseRate(rate), burst)], shadow, onStoreFailure: 'local' };
}

export function* compileRule(spec: RuleSpec, scope: Scope, fault: Fault, file?: string): Steps<WrittenRule> {
  const { identity } = scope;
  if (spec.tighten && !scope.signals.has(spec.tighten))
    fault(['tighten'], `no signal is named "${spec.tighten}"; add it under "signals"`);
  const { name, by } = spec;
  const weight = spec.unit ? 0 : (spec.cost ?? 1);
  const matches = yield* compileMatches(spec.match ?? {}, scope, (message) => fault(['match'], message));
  const excepted = yield* compileExemptions(spec.except, scope, (message) => fault(['except'], message));
  const everyone = `@${name}`;
  const stemEnd = stemEndOf(name);
  const everyonesStem = stemWith(everyone, stemEnd);
  const subjectOf = by ? compileSubject(by, identity) : () => everyone;
  const noSubject = `the request lacks ${attributesIn(by).join(' or ')}`;

  const usual = spec.limit && compileTerms(spec, spec.limit);
  const tiers = new Map(Object.entries(spec.tiers ?? {}).map(([tier, limit]) => [tier, compileTerms(spec, limit)]));
  const overrides = new Map<string, Terms>();
  for (const [value, limit] of spec.overrides ?? []) {
    try {
      overrides.set(subjectNamed(value, by!, identity), compileTerms(spec, limit));
    } catch (error) {
      fault(['overrides', value], (error as Error).message);
    }
    yield;
  }

  let custom: LRUCache<string, Terms> | undefined;
  const rule: WrittenRule = {
    name,
    spec,
    file,
    tierTerms: [...tiers.values(), ...(usual ? [usual] : [])],
    termsFor: (subject, tier) =>
      (overrides.size > 0 && overrides.get(subject)) || tiers.get(tier) || usual || undefined,
    termsWith(limit) {
      custom ??= new LRUCache({
        maxSize: 10_000,
        sizeCalculation: () => 1,
        memoMethod: (json) => compileTerms(spec, JSON.parse(json)),
      });
      return custom.memo(JSON.stringify(limit));
    },
    group: spec.group,
    status: spec.status ?? 429,
    message: spec.message,
    localBurst: compileLocalBurst(spec),
    signal: spec.tighten,
    budget: budgetOf(spec),
    claim(request: Request, cost: number): RuleClaim | string {
      const match = firstMatch(matches, request);
      if (!match) return `no match on ${failingField(matches[0]!, request)}`;
      if (firstMatch(excepted, request)) return 'the request is under "except"';
      const subject = subjectOf(request, match);
      if (!subject) return noSubject;
      const terms = rule.termsFor(subject, request.tier);
      if (!terms) return 'no limit for this tier';
      return { rule, subject, stem: by ? stemWith(subject, stemEnd) : everyonesStem, terms, cost: cost * weight };
    },
  };
  return rule;
}
