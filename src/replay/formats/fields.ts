import { isRecord } from '../../policy/document.js';
import { MAX_COUNT } from '../../policy/rate.js';
import { parseAddress } from '../../request/address.js';
import { CALLER_FIELDS } from '../../request/repeats.js';
import type { Attributes, Identity } from '../../request/request.js';
import { BAD_TIME, type Entry, loggedAttributes, parseRequestLine, present, statusIn } from './entry.js';
import { type Field, meaningOf } from './field-names.js';
import { parseTime } from './time.js';

type Named = Record<string, unknown>;
type Texts = Record<string, string | undefined>;

interface Found {
  readonly fields: Partial<Record<Field, unknown>>;
  readonly ranks: Partial<Record<Field, number>>;
  readonly headers: Texts;
  readonly repeated: Map<string, string[]>;
}

function text(value: unknown): string | undefined {
  if (typeof value === 'number') return String(value);
  // Caddy lists a header's values.
  const joined = Array.isArray(value) ? value.filter((item) => typeof item === 'string').join(', ') : value;
  // Caddy and Traefik hide credentials, and all their holders must not become one subject.
  return typeof joined === 'string' && joined !== 'REDACTED' ? present(joined) : undefined;
}

function collect(object: Named, found: Found): void {
  const { fields, ranks, headers } = found;
  for (const name in object) {
    const value = object[name];
    const meaning = meaningOf(name);
    if (meaning === 'nothing' || value === undefined || value === null || value === '' || value === '-') continue;
    if ('header' in meaning) headers[meaning.header] = text(value);
    else if (meaning.rank < (ranks[meaning.field] ?? Number.POSITIVE_INFINITY)) {
      fields[meaning.field] = value;
      ranks[meaning.field] = meaning.rank;
    }
  }
}

function fieldsIn(object: Named): Found {
  const found: Found = { fields: {}, ranks: {}, headers: {}, repeated: new Map() };
  collect(object, found);
  // Caddy nests the request.
  if (isRecord(found.fields.request)) collect(found.fields.request, found);
  const { headers } = found.fields;
  for (const [name, value] of isRecord(headers) ? Object.entries(headers) : []) {
    found.headers[name.toLowerCase()] = text(value);
    if (Array.isArray(value) && value.length > 1) found.repeated.set(name.toLowerCase(), value.map(String));
  }
  return found;
}

const labelsIn = (labels: unknown): Texts | undefined =>
  isRecord(labels) ? Object.fromEntries(Object.entries(labels).map(([name, value]) => [name, text(value)])) : undefined;

const isCost = (cost: number): boolean => Number.isInteger(cost) && cost >= 0 && cost <= MAX_COUNT;

const costsIn = (costs: unknown): Record<string, number> | undefined =>
  isRecord(costs)
    ? Object.fromEntries(Object.entries(costs).map(([unit, cost]) => [unit, Number(text(cost))]))
    : undefined;

/** Reads a line that has been cut into named fields. */
export function readFields(format: string, object: Named, identity: Identity): Entry | string {
  const { fields, headers, repeated } = fieldsIn(object);
  if (fields.time === undefined) return 'no field holds a time, such as "time" or "timestamp"';
  const time = parseTime(fields.time);
  if (time === undefined) return BAD_TIME;
  const cost = fields.cost === undefined ? 1 : Number(text(fields.cost));
  const costs = costsIn(fields.costs);
  if (!isCost(cost) || (costs && !Object.values(costs).every(isCost)))
    return `the cost is no whole number from 0 to ${MAX_COUNT}`;

  const request = typeof fields.request === 'string' ? parseRequestLine(fields.request) : undefined;
  const known: Attributes = {};
  for (const field of CALLER_FIELDS) if (text(fields[field])) known[field] = text(fields[field]);
  if (fields.ip !== undefined) {
    known.ip = parseAddress(text(fields.ip) ?? '');
    if (!known.ip) return '"ip" is not an IP address';
  }
  const attributes = loggedAttributes(
    {
      peer: text(fields.peer),
      method: request?.method ?? text(fields.method),
      host: text(fields.host),
      path: request?.path ?? text(fields.path),
      headers,
      repeated,
      known,
      labels: labelsIn(fields.labels),
    },
    identity,
  );
  // Servers write their own messages into the same stream.
  const { user, apiKey, ip, tier, method, path, labels } = attributes;
  if (
    !(path || ip || user || apiKey || tier || method || labels || fields.headers || costs || fields.cost !== undefined)
  )
    return 'no field describes a request, such as "path", "ip" or "user"';
  if (fields.dryRun === true) return 'a dry run, which counts against nothing';
  return { format, time, attributes, cost, costs, status: statusIn(text(fields.status)) };
}
