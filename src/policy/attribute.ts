import { fingerprintOf, type Request, textAt } from '../request/request.js';
import { parseChoice } from './fields.js';

const BUILT_IN = ['user', 'apiKey', 'ip', 'tier', 'method', 'host', 'path', 'endpoint', 'fingerprint'] as const;

export function parseName(written: string): string {
  if (!/^\w[\w.-]{0,99}$/.test(written)) throw new Error('a name is up to 100 letters, digits, ".", "_" and "-"');
  return written;
}

export function parseHeaderName(written: string): string {
  if (!/^[\w!#$%&'*+.^`|~-]+$/.test(written)) throw new Error('not a header name');
  return written.toLowerCase();
}

/** An attribute's name in its one spelling. */
export function parseAttribute(written: string): string {
  const [, kind, name] = /^(header|label)s?\.(.+)$/is.exec(written) ?? [];
  if (!kind || !name) return parseChoice(written, [...BUILT_IN, 'header.NAME', 'label.NAME']);
  return kind.toLowerCase() === 'header' ? `header.${parseHeaderName(name)}` : `label.${name}`;
}

export type Reader = (request: Request) => string | undefined;

/** A function for each, since V8 is slow to read `request[name]` where the name varies. */
const READERS: Record<(typeof BUILT_IN)[number], Reader> = {
  user: ({ user }) => user,
  apiKey: ({ apiKey }) => apiKey,
  ip: ({ ip }) => ip,
  tier: ({ tier }) => tier,
  method: ({ method }) => method,
  host: ({ host }) => host,
  path: ({ path }) => path,
  endpoint: ({ path }) => path,
  fingerprint: fingerprintOf,
};

export function readerOf(attribute: string): Reader {
  const name = attribute.slice(attribute.indexOf('.') + 1);
  if (attribute.startsWith('header.')) return (request) => textAt(request.headers, name);
  if (attribute.startsWith('label.')) return (request) => textAt(request.labels, name);
  return READERS[attribute as keyof typeof READERS];
}
