import { hash } from 'node:crypto';
import { type Address, countedAs } from './address.js';
import { hidesSegment, normalizePath, stricterPaths } from './path.js';
import type { Ranges } from './ranges.js';

export type TextMap = Readonly<Record<string, string | string[] | undefined>>;

/** The two ends of the connection that a proxy took, whatever any header says. */
export interface Connection {
  readonly source: string | undefined;
  readonly destination: string | undefined;
}

/** A header that names a client, and was not believed. */
export interface IgnoredHeader {
  readonly name: string;
  readonly peer: string;
  /** The key of `identity` that would have it believed. */
  readonly setting: 'trustedProxies' | 'clientAddressHeader';
}

/** What a caller says of a request. An empty string is an absent attribute. */
export interface Attributes {
  user?: string;
  apiKey?: string;
  ip?: Address;
  tier?: string;
  method?: string;
  host?: string;
  path?: string;
  /** With names in lower case. */
  headers?: TextMap;
  labels?: TextMap;
  connection?: Connection;
  /** The same request with other values of its repeated headers. It must pass as each of these too. */
  alternatives?: readonly Attributes[];
  /** It has too many alternatives to check. */
  isTooAmbiguous?: boolean;
  ignoredHeader?: IgnoredHeader;
}

/** How a policy tells callers apart. */
export interface Identity {
  readonly trustedProxies: Ranges;
  readonly trustedHops: number;
  readonly clientAddressHeader: string;
  readonly userHeader: string;
  readonly apiKeyHeader: string;
  readonly tierHeader: string | undefined;
  readonly fingerprintHeaders: readonly string[];
  /** The headers that some rule matches or counts by, each with whether only shadow rules do. */
  readonly ruleHeaders: ReadonlyMap<string, { readonly shadow: boolean }>;
  readonly ipv6Prefix: number;
  readonly tierOfUser: ReadonlyMap<string, string>;
  readonly tierOfApiKey: ReadonlyMap<string, string>;
}

/** Attributes in the one form that rules see. */
export interface Request {
  readonly identity: Identity;
  readonly user: string | undefined;
  /** The key's SHA-256, in hex. The key itself goes no further. */
  readonly apiKey: string | undefined;
  readonly address: Address | undefined;
  /** What the address is counted as. */
  readonly ip: string | undefined;
  readonly tier: string;
  readonly method: string | undefined;
  readonly host: string | undefined;
  readonly path: string | undefined;
  /** A rule that matches one of these matches the request too. */
  readonly stricterPaths: readonly string[] | undefined;
  /** The path as it was sent, with its query. */
  readonly target: string | undefined;
  readonly headers: TextMap | undefined;
  readonly labels: TextMap | undefined;
  readonly connection: Connection | undefined;
}

/** The caller's mistake. The message starts with the field's name. */
export class InvalidInput extends Error {
  override readonly name = 'InvalidInput';
}

export function sha256(text: string): string {
  // UTF-8 would turn every lone surrogate into one character; no UTF-8 text starts with the byte FF.
  return hash('sha256', text.isWellFormed() ? text : Buffer.from(`\ufeff${text}`, 'utf16le'), 'hex');
}

export function textAt(map: TextMap | undefined, name: string): string | undefined {
  const value = map?.[name];
  return typeof value === 'string' && value !== '' ? value : undefined;
}

/** Clients that send none of the headers share a fingerprint too. There is none only where no header is known. */
export function fingerprintOf({ headers, identity }: Request): string | undefined {
  return (
    headers && sha256(JSON.stringify(identity.fingerprintHeaders.map((name) => textAt(headers, name)))).slice(0, 16)
  );
}

const PLAIN_HOST = /^[a-z\d.-]*[a-z\d]$/;

export function normalizeHost(host: string): string {
  return PLAIN_HOST.test(host) ? host : host.toLowerCase().replace(/\.?(?::\d*)?$/, '');
}

/** Even an empty Map would hash the name. */
const tierIn = (tiers: ReadonlyMap<string, string>, name: string | undefined): string | undefined =>
  name && tiers.size > 0 ? tiers.get(name) : undefined;

export function identify(attributes: Attributes, identity: Identity): Request {
  const { ip, method, host } = attributes;
  const target = attributes.path || undefined;
  const path = target && normalizePath(target);
  const user = attributes.user || undefined;
  const apiKey = attributes.apiKey ? sha256(attributes.apiKey) : undefined;
  const tier =
    attributes.tier ||
    tierIn(identity.tierOfUser, user) ||
    tierIn(identity.tierOfApiKey, apiKey) ||
    (user || apiKey ? 'default' : 'anonymous');
  return {
    identity,
    user,
    apiKey,
    address: ip,
    ip: ip && countedAs(ip, identity.ipv6Prefix),
    tier,
    method: method ? method.toUpperCase() : undefined,
    host: host ? normalizeHost(host) : undefined,
    path,
    stricterPaths: target ? stricterPaths(target, path!) : undefined,
    target,
    headers: attributes.headers,
    labels: attributes.labels,
    connection: attributes.connection,
  };
}

/** Each way in which a backend may read the request, where there are several that could meet different rules. */
export function variantsOf(request: Request, { alternatives }: Attributes): Request[] | undefined {
  const { path, stricterPaths, target, identity } = request;
  if (!alternatives && !stricterPaths) return undefined;
  const variants = [request, ...(alternatives ?? []).map((other) => identify(other, identity))];
  if (!stricterPaths) return variants;
  const as = (variant: Request, one: string): Request => ({ ...variant, path: one, stricterPaths: undefined });
  // So that no rule takes a group's turn by one variant from a rule that matches another.
  return variants.flatMap((variant) =>
    hidesSegment(target!) ? [path!, ...stricterPaths].map((one) => as(variant, one)) : [as(variant, path!), variant],
  );
}
