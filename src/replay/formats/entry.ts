import type { Costs } from '../../policy/budget.js';
import { UNREADABLE } from '../../request/address.js';
import { attributesOf, type Forwarded } from '../../request/forwarded.js';
import { textOf } from '../../request/headers.js';
import type { Attributes, Identity } from '../../request/request.js';

/** One request in a log. */
export interface Entry {
  /** What the report calls its line's layout. */
  readonly format: string;
  readonly time: number;
  readonly attributes: Attributes;
  readonly cost?: number;
  readonly costs?: Costs;
  readonly status?: number;
}

/** Gives a line's entry, or the reason that it has none. A reason never quotes the line, which may hold secrets. */
export type LineReader = (line: string, identity: Identity) => Entry | string;

export const UNKNOWN_FORMAT = 'not in a known format; give yours with --format';
/** A blank line, a header, part of a line, or a second mention of a request. It is passed over in silence. */
export const NOT_A_REQUEST = 'not a request';
export const BAD_TIME = 'the time cannot be read';
export const NO_REQUEST = 'no HTTP request was made';

/** Logs write a dash for what is absent. */
export const present = (field: string | undefined): string | undefined =>
  field === '-' ? undefined : field || undefined;

export const QUOTED: string = String.raw`"([^"\\]*(?:\\.[^"\\]*)*)"`;

const ESCAPE = /(?:\\x[\da-f]{2})+|\\u[\da-f]{4}|\\["\\bfnrtv]/gi;
const CONTROLS: Record<string, string> = { b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v' };

/** nginx writes `\xHH` for each byte; Apache writes C's escapes too, and nginx with `escape=json` JSON's. */
export function unescaped(field: string | undefined): string | undefined {
  if (!field?.includes('\\')) return present(field);
  return field.replace(ESCAPE, (sequence) => {
    if (sequence.length === 2) return CONTROLS[sequence[1]!] ?? sequence[1]!;
    if (/^\\u/i.test(sequence)) return String.fromCharCode(Number.parseInt(sequence.slice(2), 16));
    return textOf(Buffer.from(sequence.replace(/\\x/gi, ''), 'hex'));
  });
}

/** Logs write 0 or a dash where no response was sent. */
export const statusIn = (field: string | undefined): number | undefined =>
  field && /^[1-5]\d\d$/.test(field) ? Number(field) : undefined;

const REQUEST_LINE = /^([A-Za-z][\w-]*) (\S.*?)(?: HTTP\/[\d.]+)?$/s;

export function parseRequestLine(written: string): { method: string; path: string } | undefined {
  const parts = REQUEST_LINE.exec(written);
  return parts ? { method: parts[1]!, path: parts[2]! } : undefined;
}

/** As for a gateway's check, except that a client whom the log does not name has no address, not a shared one. */
export function loggedAttributes(request: Forwarded, identity: Identity): Attributes {
  // Not a spread, which would take a tenth of a replay's time.
  const { peer, method, host, path, headers, repeated, labels, known } = request;
  const attributes = attributesOf(
    { peer, mayListPeer: true, method, host, path, headers, repeated, labels, known },
    identity,
  );
  if (attributes.ip === UNREADABLE)
    for (const one of [attributes, ...(attributes.alternatives ?? [])]) one.ip = undefined;
  return attributes;
}
