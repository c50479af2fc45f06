import { digestOf, keyText } from '../policy/subject.js';
import { InvalidInput } from '../request/request.js';
import {
  type DescriptorNode,
  type DescriptorRule,
  entryKey,
  holdsCredential,
  isConstant,
  type Level,
  labelOf,
  limitPer,
} from './domain.js';
import { type Descriptor, UNIT_MS } from './messages.js';
import type { Switches } from './switches.js';

const MAX_SUBJECT_LENGTH = 256;

export interface Matched {
  readonly rule: DescriptorRule;
  readonly subject: string;
  /** The name of its metrics, where that holds the request's values. */
  readonly detailedName?: string;
}

function fitsWildcard(parts: readonly string[], text: string): boolean {
  if (!text.startsWith(parts[0]!)) return false;
  let from = parts[0]!.length;
  for (let index = 1; index < parts.length - 1; index++) {
    const found = text.indexOf(parts[index]!, from);
    if (found < 0) return false;
    from = found + parts[index]!.length;
  }
  const last = parts.at(-1)!;
  return text.length - last.length >= from && text.endsWith(last);
}

/** The exact value, else the first wildcard that was declared, else the key alone. */
function nodeFor({ nodes, wildcards, valuedKeys }: Level, key: string, value: string): DescriptorNode | undefined {
  if (wildcards.length === 0 && !valuedKeys.has(key)) return nodes.get(key);
  const joined = `${key}_${value}`;
  return nodes.get(joined) ?? wildcards.find(({ parts }) => fitsWildcard(parts, joined)) ?? nodes.get(key);
}

export function subjectOf({ entries }: Descriptor, path: readonly DescriptorNode[], switches: Switches): string {
  let subject = '';
  for (let depth = 0; depth < entries.length; depth++) {
    const { key, value } = entries[depth]!;
    const node = path[depth];
    const { start, holdsCredential: isSecret } = node?.key.name === key ? node.key : entryKey(key, switches);
    const counted = node?.sharedValue ?? value;
    const isPlain = !isSecret || isConstant(key, counted, switches);
    if (depth > 0) subject += ',';
    subject += start + (isPlain ? keyText(counted) : digestOf(counted));
  }
  return subject.length > MAX_SUBJECT_LENGTH || subject === '' ? digestOf(subject) : subject;
}

export const overrideNameIn = (domain: string): string => `${domain}.override`;

function overridden(domain: string, descriptor: Descriptor, switches: Switches): Matched {
  const { requestsPerUnit, unit } = descriptor.limit!;
  if (!UNIT_MS[unit]) throw new InvalidInput('descriptors.limit.unit: an override needs a unit');
  const { quota, algorithm } = switches;
  const terms = {
    limits: [limitPer(unit, requestsPerUnit, switches)],
    shadow: quota,
    onStoreFailure: 'local',
  } as const;
  const name = overrideNameIn(domain);
  const rule = { name, domain, status: 429, replaces: [], terms, classic: !algorithm, shadow: false, quota };
  const labels = descriptor.entries.map(({ key, value }) =>
    labelOf(key, isConstant(key, value, switches) ? value : '', false, switches),
  );
  const detailedName = [domain, ...labels].join('.');
  return { rule, subject: subjectOf(descriptor, [], switches), detailedName };
}

/** Walks the tree an entry at a time, with no backtracking. Only the node of the last entry counts. */
export function matchDescriptor(
  domain: string,
  root: Level,
  descriptor: Descriptor,
  switches: Switches,
): Matched | undefined {
  if (descriptor.limit) return overridden(domain, descriptor, switches);
  const { entries } = descriptor;
  const path = new Array<DescriptorNode>(entries.length);
  let node: DescriptorNode | undefined;
  let showsValues = false;
  for (let depth = 0; depth < entries.length; depth++) {
    node = nodeFor(node ?? root, entries[depth]!.key, entries[depth]!.value);
    if (!node) return undefined;
    showsValues ||= node.valueToMetric;
    path[depth] = node;
  }
  const rule = node?.rule;
  if (!rule) return undefined;
  const subject = subjectOf(descriptor, path, switches);
  if (!showsValues && !rule.detailed) return { rule, subject };
  const labels = entries.map(({ key, value }, depth) => {
    const { label, valueToMetric, sharedValue } = path[depth]!;
    if (!(rule.detailed || valueToMetric) || sharedValue || isConstant(key, value, switches)) return label;
    return labelOf(key, value.replaceAll('*', '_'), holdsCredential(key, switches), switches);
  });
  return { rule, subject, detailedName: [domain, ...labels].join('.') };
}
