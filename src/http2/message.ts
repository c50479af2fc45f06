import type { Field } from './hpack.js';

export interface RequestHead {
  readonly method: string;
  readonly path: string;
  readonly fields: readonly Field[];
  /** What `content-length` says. */
  readonly declaredLength: number | undefined;
  /** It is small, and the very same object may come with the next request. */
  readonly mayRepeat: boolean;
}

/** Header blocks come from `encodeFields`, and must fit one frame. */
export interface Response {
  readonly headers: Buffer;
  readonly body?: Buffer;
  readonly trailers?: Buffer;
}

/** Without spaces around it. RFC 9113 forbids those, but gRPC's clients send them, and its protocol says to strip them. */
export function fieldValue(fields: readonly Field[], name: string): string | undefined {
  for (const field of fields) if (field.name === name) return field.value.trim();
  return undefined;
}

const PSEUDO_BITS: Record<string, number> = { ':method': 1, ':scheme': 2, ':path': 4, ':authority': 8 };
const REQUIRED_BITS = 7;

/** Nothing, if the request is malformed. Any `:authority` will do: Envoy sends its cluster's name, whatever that holds. */
export function toHead(fields: readonly Field[], mayRepeat: boolean): RequestHead | undefined {
  let seen = 0;
  let pastPseudo = false;
  for (const { name, wellFormed } of fields) {
    if (!wellFormed) return undefined;
    if (name.charCodeAt(0) !== 58) pastPseudo = true;
    else if (pastPseudo || !PSEUDO_BITS[name] || seen & PSEUDO_BITS[name]) return undefined;
    else seen |= PSEUDO_BITS[name];
  }
  const path = fieldValue(fields, ':path');
  if (!path || (seen & REQUIRED_BITS) !== REQUIRED_BITS) return undefined;
  const length = fieldValue(fields, 'content-length');
  const declaredLength = length === undefined ? undefined : Number(length);
  return { method: fieldValue(fields, ':method')!, path, fields, declaredLength, mayRepeat };
}

export const areTrailers = (fields: readonly Field[]): boolean =>
  fields.every(({ name, wellFormed }) => wellFormed && !name.startsWith(':'));
