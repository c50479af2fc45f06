import { countedAs, parseAddress } from '../request/address.js';
import { normalizePath } from '../request/path.js';
import { type Identity, normalizeHost, type Request, sha256 } from '../request/request.js';
import { parseAttribute, readerOf } from './attribute.js';
import { listOf, oneOrMany, readAs, section } from './fields.js';
import type { Match } from './match.js';
import { suggestsCredential } from './quoting.js';
import { z } from './zod.js';

// A subject is text such as `u=alice` or `k=9f86…,e=/search`: ASCII, without braces, and distinct for distinct values.

const attributes = oneOrMany(readAs(parseAttribute));
export type BySpec = string | string[] | { firstOf: string | string[] };
export const bySchema: z.ZodType<BySpec> = z.union([attributes, section({ firstOf: attributes })]);

const MAX_PLAIN_LENGTH = 64;
const DIGEST_LENGTH = 24;
const UNSAFE = /[^\w.@:/+*-]/;
const EVERY_UNSAFE = new RegExp(UNSAFE, 'g');

export const digestOf = (value: string): string => `#${sha256(value).slice(0, DIGEST_LENGTH)}`;

function escapeUnit(character: string): string {
  const hex = character.charCodeAt(0).toString(16).padStart(2, '0');
  return hex.length === 2 ? `%${hex}` : `%u${hex.padStart(4, '0')}`;
}

/** A value as it stands in a key. */
export function keyText(value: string): string {
  if (value.length > MAX_PLAIN_LENGTH) return digestOf(value);
  if (!UNSAFE.test(value)) return value;
  const escaped = value.replace(EVERY_UNSAFE, escapeUnit);
  return escaped.length > MAX_PLAIN_LENGTH ? digestOf(value) : escaped;
}

const isDigest = (written: string): boolean => /^sha256:/i.test(written);

/** The SHA-256 of an API key that a policy names, either as itself or as `sha256:HEX`. */
export function parseApiKey(written: string): string {
  if (!isDigest(written)) return sha256(written);
  if (!/^sha256:[0-9a-f]{64}$/i.test(written)) throw new Error('"sha256:" must be followed by 64 hex digits');
  return written.slice(7).toLowerCase();
}

/** The part of `identity` that says which attributes hold credentials. */
export type Credentials = Pick<Identity, 'apiKeyHeader'>;

/** Whether an attribute may hold a credential, which is never stored or shown. */
export function isCredential(attribute: string, identity: Credentials): boolean {
  return (
    attribute === 'apiKey' ||
    attribute === `header.${identity.apiKeyHeader}` ||
    (attribute.includes('.') && suggestsCredential(attribute))
  );
}

export const CALLER_KINDS = ['user', 'apiKey', 'ip'] as const;
export type CallerKind = (typeof CALLER_KINDS)[number];

/** The subject of one caller, from the value that a request holds. */
export function callerSubject(kind: CallerKind, value: string): string {
  if (kind === 'apiKey') return `k=${value.slice(0, DIGEST_LENGTH)}`;
  return kind === 'ip' ? `i=${value}` : `u=${keyText(value)}`;
}

/** The first caller that a subject names, in a form that a person can look up. */
export function callerIn(subject: string): { kind: CallerKind; id: string } | undefined {
  const [, tag, text] = /(?:^|,)([uki])=([^#,][^,]*)/.exec(subject) ?? [];
  if (!text) return undefined;
  if (tag !== 'u') return tag === 'k' ? { kind: 'apiKey', id: `sha256:${text}` } : { kind: 'ip', id: text };
  const id = text.replace(/%u(\w{4})|%(\w\w)/g, (_escape, wide, narrow) =>
    String.fromCharCode(Number.parseInt(wide ?? narrow, 16)),
  );
  return { kind: 'user', id };
}

function partWriter(attribute: string, identity: Identity): (value: string) => string {
  const kind = CALLER_KINDS.find((known) => known === attribute);
  if (kind) return (value) => callerSubject(kind, value);
  const tag = attribute === 'endpoint' ? 'e=' : `${keyText(attribute)}=`;
  return isCredential(attribute, identity) ? (value) => tag + digestOf(value) : (value) => tag + keyText(value);
}

const isFirstOf = (by: BySpec): by is { firstOf: string | string[] } => typeof by === 'object' && !Array.isArray(by);

export const attributesIn = (by: BySpec | undefined): string[] => listOf(by && isFirstOf(by) ? by.firstOf : by);

export type SubjectReader = (request: Request, match: Match) => string | undefined;

export function compileSubject(by: BySpec, identity: Identity): SubjectReader {
  const parts = attributesIn(by).map((attribute): SubjectReader => {
    const read = readerOf(attribute);
    const write = partWriter(attribute, identity);
    return (request, match) => {
      const value = (attribute === 'endpoint' && match.endpointOf(request)) || read(request);
      return value && write(value);
    };
  });
  if (isFirstOf(by)) {
    return parts.reduce((first, next) => (request, match) => first(request, match) ?? next(request, match));
  }
  return parts.reduce((first, next) => (request, match) => {
    const head = first(request, match);
    const tail = head && next(request, match);
    return tail && `${head},${tail}`;
  });
}

/** One attribute's value as a person writes it, in the form that a request holds it. */
export function parseValue(attribute: string, written: string, identity: Identity): string {
  if (attribute === 'apiKey') return parseApiKey(written);
  if (attribute === 'method') return written.toUpperCase();
  if (attribute === 'host') return normalizeHost(written);
  if (attribute === 'path') return normalizePath(written);
  if (attribute !== 'ip') return written;
  const address = parseAddress(written.includes(':') ? written.replace(`/${identity.ipv6Prefix}`, '') : written);
  if (!address) throw new Error('not one address; for a range, write a rule with "match: { ip: … }"');
  return countedAs(address, identity.ipv6Prefix);
}

/** The attributes and values that a key of `overrides` stands for. */
export function namedBy(written: string, by: BySpec, identity: Credentials): [attribute: string, value: string][] {
  const names = attributesIn(by);
  if (isFirstOf(by)) {
    // It names one attribute only, so that no caller earns an address's override by taking that address as a name.
    const kindOf = (name: string): string =>
      name === 'ip' ? 'address' : isCredential(name, identity) ? 'digest' : 'plain';
    const kind = parseAddress(written.replace(/\/\d+$/, '')) ? 'address' : isDigest(written) ? 'digest' : 'plain';
    return [[names.find((name) => kindOf(name) === kind) ?? names.find((name) => name !== 'ip') ?? 'ip', written]];
  }
  const values = names.length === 1 ? [written] : written.split(/\s*,\s*/);
  if (values.length !== names.length)
    throw new Error(`give a value for each of ${names.join(', ')}, with commas between`);
  return names.map((attribute, index) => [attribute, values[index]!]);
}

export function subjectNamed(written: string, by: BySpec, identity: Identity): string {
  const partOf = ([attribute, value]: [string, string]): string =>
    attribute !== 'apiKey' && isCredential(attribute, identity)
      ? `${keyText(attribute)}=#${parseApiKey(value).slice(0, DIGEST_LENGTH)}`
      : partWriter(attribute, identity)(parseValue(attribute, value, identity));
  return namedBy(written, by, identity).map(partOf).join();
}
