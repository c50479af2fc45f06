import type { Steps } from '../background/steps.js';
import { type Checked, isRecord, type PolicyDocument, problemAt, validate } from '../policy/document.js';
import { compileLimits, fixedWindow, slidingWindow, tokenBucket } from '../policy/limit.js';
import { type RuleLabel, stemEndOf } from '../policy/policy.js';
import type { KeyPath, Problem } from '../policy/problem.js';
import { foldKey, looksLikeApiKey, suggestsCredential } from '../policy/quoting.js';
import { digestOf, keyText } from '../policy/subject.js';
import type { Limit, Terms } from '../store/store.js';
import { UNIT_MS, UNITS } from './messages.js';
import { type DomainSpec, domainSchema, type NodeSpec, type RateLimitSpec } from './schema.js';
import type { Switches } from './switches.js';

/** The domain in which descriptors describe a request to Weir's own policy. */
export const NATIVE_DOMAIN = 'weir';

/** The `rate_limit` of a node. */
export interface DescriptorRule extends RuleLabel {
  /** What the file calls it, for `replaces` and for replies. */
  readonly alias?: string;
  readonly replaces: readonly string[];
  /** With no limits where it is unlimited. */
  readonly terms: Terms;
  /** One `unit` and `requests_per_unit`, counted as envoyproxy/ratelimit counts. Otherwise a Weir `limit`. */
  readonly classic: boolean;
  readonly shadow: boolean;
  readonly quota: boolean;
  readonly detailed?: boolean;
  readonly metadata?: Record<string, unknown>;
}

/** What the key of a descriptor's entry means for a subject. */
export interface EntryKey {
  readonly name: string;
  /** Goes before the value. */
  readonly start: string;
  readonly holdsCredential: boolean;
}

/** Envoy Gateway names an entry after its rule, so its key does not tell whether the header in it is a credential. */
const GATEWAY_KEY = /^rule-\d+-.*match-/;

export const holdsCredential = (key: string, { isStreamed }: Switches): boolean =>
  suggestsCredential(key) || (isStreamed === true && GATEWAY_KEY.test(key));

/** Envoy Gateway repeats the key as the value, where an entry holds nothing of the request. */
export const isConstant = (key: string, value: unknown, { isStreamed }: Switches): boolean =>
  isStreamed === true && value === key;

export const entryKey = (name: string, switches: Switches): EntryKey => ({
  name,
  start: `${keyText(name)}=`,
  holdsCredential: holdsCredential(name, switches),
});

export interface Level {
  /** By `key_value`, or by `key` alone. */
  readonly nodes: Map<string, DescriptorNode>;
  readonly wildcards: DescriptorNode[];
  /** The request keys that some `key_value` here could start with. For any other, the value does not matter. */
  readonly valuedKeys: Set<string>;
}

export interface DescriptorNode extends Level {
  /** The key that it was written with. A request can also reach it by another, such as `a_b` for `a` with the value `b`. */
  readonly key: EntryKey;
  /** Its part of a metric's name. */
  readonly label: string;
  /** `key_value`, split at each `*`. */
  readonly parts: readonly string[];
  /** With `share_threshold`: stands for every value that matches. */
  readonly sharedValue?: string;
  readonly valueToMetric: boolean;
  readonly rule?: DescriptorRule;
}

/** Stands in a counter's key where a Weir policy has its rule's name. */
export const counterNameOf = (domain: string): string => `/${keyText(domain)}`;

export interface Domain extends Level {
  /** Of all its counters. */
  readonly stemEnd: string;
}

export type Domains = ReadonlyMap<string, Domain>;

export const isDomainFile = ({ data }: PolicyDocument): boolean =>
  isRecord(data) && Object.keys(data).some((key) => ['domain', 'descriptors'].includes(foldKey(key)));

/** "N a unit". Windows are plain multiples from the epoch: a month is 30 days, and weeks turn on Thursday. */
export function limitPer(unit: number, count: number, { algorithm, calendarMonths }: Switches): Limit {
  const rate = { count, periodMs: UNIT_MS[unit]! };
  if (algorithm) return algorithm === 'token-bucket' ? tokenBucket(rate) : slidingWindow(rate);
  return fixedWindow(calendarMonths && UNITS[unit] === 'MONTH' ? { ...rate, months: 1 } : rate);
}

/** One entry's part of a metric's name. */
export function labelOf(
  key: string,
  value: string | null | undefined,
  isSecret: boolean,
  { hidesDots }: Switches,
): string {
  const label = value ? `${key}_${isSecret && !value.includes('*') ? digestOf(value) : value}` : key;
  return hidesDots ? label.replaceAll('.', '_') : label;
}

const emptyLevel = (): Level => ({ nodes: new Map(), wildcards: [], valuedKeys: new Set() });

function limitsOf({ unit, requests_per_unit, limit }: RateLimitSpec, switches: Switches): Limit[] {
  return unit ? [limitPer(UNITS.indexOf(unit), requests_per_unit ?? 0, switches)] : compileLimits(limit ?? 'unlimited');
}

export function* rulesInDomains(domains: Domains): Generator<DescriptorRule> {
  for (const root of domains.values()) yield* rulesIn(root);
}

export function* rulesIn(level: Level): Generator<DescriptorRule> {
  for (const node of level.nodes.values()) {
    if (node.rule) yield node.rule;
    yield* rulesIn(node);
  }
}

/** Reads a domain file, adding what is wrong with it to `problems`, and what is out of place to `warnings`. */
export function checkDomain(
  document: PolicyDocument,
  problems: Problem[],
  warnings: Problem[],
): DomainSpec | undefined {
  const warn = (path: KeyPath, misplaced: string[] = []): void => {
    for (const key of misplaced) warnings.push(problemAt(document, [...path, key], 'has no effect here'));
  };
  const visit = (nodes: NodeSpec[] | null | undefined, parentPath: KeyPath): void =>
    nodes?.forEach((node, index) => {
      const path = [...parentPath, 'descriptors', index];
      warn(path, node.misplaced);
      warn([...path, 'rate_limit'], node.rate_limit?.misplaced);
      // It goes into replies, where a number must stay a number.
      node.metadata &&= (document.typedAt([...path, 'metadata']) ?? node.metadata) as Record<string, unknown>;
      visit(node.descriptors, path);
    });
  const spec = validate(domainSchema, document, problems);
  warn([], spec?.misplaced);
  visit(spec?.descriptors, []);
  return spec;
}

function compileRule(
  spec: NodeSpec,
  rateLimit: RateLimitSpec,
  { name, domain }: Pick<RuleLabel, 'name' | 'domain'>,
  switches: Switches,
): DescriptorRule {
  const shadow = spec.shadow_mode ?? false;
  const quota = switches.quota || (spec.quota_mode ?? false);
  return {
    name,
    domain,
    status: 429,
    alias: rateLimit.name || undefined,
    replaces: rateLimit.replaces?.map((replaced) => replaced.name) ?? [],
    // To the store a quota is a shadow: alone it denies nothing.
    terms: { limits: limitsOf(rateLimit, switches), shadow: shadow || quota, onStoreFailure: 'local' },
    classic: !rateLimit.limit && !switches.algorithm,
    shadow,
    quota,
    detailed: spec.detailed_metric ?? false,
    metadata: spec.metadata ?? undefined,
  };
}

export function* compileDomains(
  documents: readonly Checked<DomainSpec>[],
  switches: Switches,
  problems: Problem[],
): Steps<Domains> {
  const domains = new Map<string, Domain>();
  for (const { document, spec } of documents) {
    const { domain } = spec;
    const fault = (path: KeyPath, message: string): number => problems.push(problemAt(document, path, message));

    function* add(level: Level, specs: NodeSpec[] | null | undefined, parent: string, parentPath: KeyPath): Steps {
      for (const [index, spec] of (specs ?? []).entries()) {
        const path = [...parentPath, 'descriptors', index];
        // A slice of the file's text would be compared in C++, at each lookup.
        const key = structuredClone(spec.key);
        const joined = spec.value ? `${key}_${spec.value}` : key;
        const isSecret = holdsCredential(key, switches) && !isConstant(key, spec.value, switches);
        const label = labelOf(key, spec.value, isSecret, switches);
        const name = `${parent}.${label}`;
        const node: DescriptorNode = {
          ...emptyLevel(),
          key: entryKey(key, switches),
          label,
          parts: joined.split('*'),
          sharedValue: spec.share_threshold ? (spec.value ?? joined) : undefined,
          valueToMetric: spec.value_to_metric ?? false,
          rule: spec.rate_limit ? compileRule(spec, spec.rate_limit, { name, domain }, switches) : undefined,
        };
        if (level.nodes.has(joined))
          fault(path, `repeats the descriptor ${looksLikeApiKey(name) ? 'of an earlier line' : name}`);
        level.nodes.set(joined, node);
        for (const { index: end } of joined.matchAll(/_/g)) level.valuedKeys.add(joined.slice(0, end));
        if (node.parts.length > 1) level.wildcards.push(node);
        yield;
        yield* add(node, spec.descriptors, name, path);
      }
    }

    if (spec.domain === NATIVE_DOMAIN)
      fault(['domain'], `"${NATIVE_DOMAIN}" is the domain of Weir's own policy; choose another`);
    if (domains.has(spec.domain) && !switches.mergeDomains)
      fault(['domain'], 'another file or resource has this domain; set MERGE_DOMAIN_CONFIG=true to join them');
    const level = domains.get(spec.domain) ?? { ...emptyLevel(), stemEnd: stemEndOf(counterNameOf(domain)) };
    domains.set(spec.domain, level);
    yield* add(level, spec.descriptors, spec.domain, []);
  }
  return domains;
}
