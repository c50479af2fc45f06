const PLAIN = /^(?:\/[a-z0-9_~-][a-z0-9._~-]*)+$/;
const ORIGIN = /^[a-z][a-z0-9+.-]*:\/\/[^/?#]*/i;
const UNRESERVED = /[A-Za-z0-9._~-]/;
/** Spellings that servers disagree on, so that the backend may see another path than we do. */
const AMBIGUOUS = /^[^/]|\/\/|\/\.\.?(?:\/|$)|[\\;#\s]|%(?:2e|2f|5c|25|3b|0)/i;

function decodeUnreserved(sequence: string): string {
  const character = String.fromCharCode(Number.parseInt(sequence.slice(1), 16));
  return UNRESERVED.test(character) ? character : sequence;
}

function withoutQuery(target: string): string {
  const query = target.indexOf('?');
  return query < 0 ? target : target.slice(0, query);
}

/** Percent-encodes what is beyond ASCII, so that `/café` and `/caf%C3%A9` are one path. */
export function toAscii(path: string): string {
  return path.toWellFormed().replace(/[^\0-\x7f]+/g, encodeURIComponent);
}

/** The one spelling that limits are matched on: lower case, resolved, with no query and no trailing slash. */
export function normalizePath(target: string): string {
  const written = withoutQuery(target);
  if (PLAIN.test(written)) return written;
  const path = toAscii(written.replace(ORIGIN, '').replace(/#.*/s, ''));
  const segments: string[] = [];
  for (const segment of path
    .replace(/%[0-9a-f]{2}/gi, decodeUnreserved)
    .toLowerCase()
    .split('/')) {
    if (segment === '..') segments.pop();
    else if (segment !== '' && segment !== '.') segments.push(segment);
  }
  return `/${segments.join('/')}`;
}

/** The path as it was sent, if it can mean only one thing. Exemptions are matched on this. */
export function literalPath(target: string): string | undefined {
  const path = withoutQuery(target);
  return AMBIGUOUS.test(path) ? undefined : path;
}
