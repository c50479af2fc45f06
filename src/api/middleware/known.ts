import { isRecord } from '../../policy/document.js';
import { MAX_COUNT } from '../../policy/rate.js';
import { parseAddress, UNREADABLE } from '../../request/address.js';
import { type Attributes, InvalidInput } from '../../request/request.js';
import type { Identified } from '../public-types.js';

// `identify` may pass on whatever a client sent, such as `request.query.user`, so no value in its result is refused.

export interface Known {
  /** Only the fields that `identify` returned. */
  readonly attributes: Attributes;
  readonly cost: number;
  readonly costs: Record<string, number> | undefined;
}

const TEXT_FIELDS = ['user', 'apiKey', 'tier', 'method', 'host', 'path'] as const;
const FIELDS = new Set<string>([...TEXT_FIELDS, 'ip', 'headers', 'labels', 'cost', 'costs', 'dryRun']);

const warned = new Set<string>();

function instead<Value>(field: string, value: Value): Value {
  if (!warned.has(field))
    process.emitWarning(`Weir could not read the "${field}" from identify, and took it as ${value}`);
  warned.add(field);
  return value;
}

/** An object counts if it has a text of its own, as a database's id does. All others share one counter. */
function textOf(field: string, value: unknown): string | undefined {
  if (value === undefined || value === null) return undefined;
  if (Array.isArray(value)) return value.map((item) => (Array.isArray(item) ? '' : textOf(field, item))).join();
  const { toString: own } = value as object;
  if (typeof value === 'object' && (typeof own !== 'function' || /^\[object \w+\]$/.test(own.call(value))))
    return instead(field, UNREADABLE.text);
  return String(value);
}

function costOf(field: string, value: unknown, usual: number): number {
  if (value === undefined || value === null) return usual;
  const cost = typeof value === 'object' || value === '' ? Number.NaN : Number(value);
  return cost >= 0 ? Math.min(Math.ceil(cost), MAX_COUNT) : instead(field, usual);
}

function mapOf<Value>(
  map: unknown,
  read: (name: string, value: unknown) => [string, Value],
): Record<string, Value> | undefined {
  return isRecord(map) ? Object.fromEntries(Object.entries(map).map(([name, value]) => read(name, value))) : undefined;
}

/** Throws only for a mistake that no client can cause. */
export function readKnown(given: Identified): Known {
  if (!isRecord(given as unknown)) throw new InvalidInput('identify: must return an object, such as { user: id }');
  const unknown = Object.keys(given).find((field) => !FIELDS.has(field));
  if (unknown) throw new InvalidInput(`identify: returned the unknown field ${unknown.slice(0, 100)}`);
  const attributes: Attributes = {};
  for (const field of TEXT_FIELDS) if (field in given) attributes[field] = textOf(field, given[field]);
  if ('ip' in given) attributes.ip = given.ip ? (parseAddress(textOf('ip', given.ip)!) ?? UNREADABLE) : undefined;
  if ('headers' in given)
    attributes.headers = mapOf(given.headers, (name, value) => [name.toLowerCase(), textOf('headers', value)]);
  if ('labels' in given) attributes.labels = mapOf(given.labels, (name, value) => [name, textOf('labels', value)]);
  const costs = mapOf(given.costs, (unit, value) => [unit, costOf('costs', value, 0)]);
  return { attributes, cost: costOf('cost', given.cost, 1), costs };
}
