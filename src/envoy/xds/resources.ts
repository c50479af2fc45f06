import { atOnce, type Steps } from '../../background/steps.js';
import { documentOf } from '../../policy/document.js';
import { PolicyError, type Problem } from '../../policy/problem.js';
import { checkDomain, compileDomains, type Domains } from '../domain.js';
import { UNITS } from '../messages.js';
import type { DomainSpec } from '../schema.js';
import { fromStruct, type Struct } from '../struct.js';
import type { Switches } from '../switches.js';
import { RateLimitConfig, type Resource, TYPE_URL } from './messages.js';

// Each resource becomes what a domain file would hold, and is then checked and compiled as one.

interface Policy {
  readonly unit: number;
  readonly requestsPerUnit: number;
  readonly unlimited: boolean;
  readonly name: string;
  readonly replaces: readonly { readonly name: string }[];
}

interface Descriptor {
  readonly key: string;
  readonly value: string;
  readonly rateLimit: Policy | null;
  readonly descriptors: readonly Descriptor[];
  readonly shadowMode: boolean;
  readonly detailedMetric: boolean;
  readonly quotaMode: boolean;
  readonly metadata: Struct | null;
}

interface Config extends Pick<Descriptor, 'descriptors'> {
  readonly name: string;
  readonly domain: string;
}

export const REFUSAL_REASONS = ['undecodable', 'invalid', 'too_large'] as const;

export interface Refusal {
  readonly reason: (typeof REFUSAL_REASONS)[number];
  readonly message: string;
}

function rateLimitOf({ unit, requestsPerUnit, unlimited, name, replaces }: Policy): object {
  return {
    unit: unit === 0 ? undefined : (UNITS[unit] ?? unit),
    requests_per_unit: requestsPerUnit,
    unlimited,
    name,
    replaces: replaces.map((replaced) => ({ name: replaced.name })),
  };
}

/**
 * Siblings with one key and value become one, unless two of them have a limit. Envoy Gateway sends such twins for a CIDR
 * that is both `Exact` and `Distinct`, and refusing them would freeze the limits of every Gateway.
 */
function twinsAmong(siblings: readonly Descriptor[]): Descriptor[][] {
  const groups: Descriptor[][] = [];
  const byEntry = new Map<string, Descriptor[]>();
  for (const sibling of siblings) {
    const entry = JSON.stringify([sibling.key, sibling.value]);
    const twins = byEntry.get(entry);
    if (twins && !(sibling.rateLimit && twins.some(({ rateLimit }) => rateLimit))) twins.push(sibling);
    else byEntry.set(entry, groups[groups.push([sibling]) - 1]!);
  }
  return groups;
}

function nodesOf(siblings: readonly Descriptor[]): object[] {
  return twinsAmong(siblings).map((twins) => {
    const node = twins.find(({ rateLimit }) => rateLimit) ?? twins[0]!;
    return {
      key: node.key,
      value: node.value,
      rate_limit: node.rateLimit && rateLimitOf(node.rateLimit),
      descriptors: nodesOf(twins.flatMap(({ descriptors }) => descriptors)),
      shadow_mode: node.shadowMode,
      detailed_metric: node.detailedMetric,
      quota_mode: node.quotaMode,
      metadata: node.metadata && fromStruct(node.metadata),
    };
  });
}

function decode({ type_url, value }: Resource): Config {
  if (type_url !== TYPE_URL) throw new Error(`its type is ${type_url.slice(0, 200)}`);
  return RateLimitConfig.decode(value) as unknown as Config;
}

interface Input {
  readonly resources: readonly Resource[];
  readonly switches: Switches;
}

/** One bad resource has all of them refused. */
export function readResources({ resources, switches }: Input): { specs: DomainSpec[] } | Refusal {
  let configs: Config[];
  try {
    configs = resources.map(decode);
  } catch (error) {
    return { reason: 'undecodable', message: `a resource is not a RateLimitConfig: ${(error as Error).message}` };
  }
  const problems: Problem[] = [];
  const checked = configs.flatMap(({ name, domain, descriptors }) => {
    const document = documentOf({ domain, descriptors: nodesOf(descriptors) }, name || domain);
    const spec = checkDomain(document, problems, []);
    return spec ? [{ document, spec }] : [];
  });
  atOnce(compileDomains(checked, switches, problems));
  if (problems.length > 0) return { reason: 'invalid', message: new PolicyError(problems).message };
  return { specs: checked.map(({ spec }) => spec) };
}

/** For what `readResources` gave. */
export function compileSpecs(specs: readonly DomainSpec[], switches: Switches): Steps<Domains> {
  const document = documentOf(null);
  return compileDomains(
    specs.map((spec) => ({ document, spec })),
    switches,
    [],
  );
}
