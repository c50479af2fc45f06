import { type LineReader, NO_REQUEST, parseRequestLine, UNKNOWN_FORMAT, unescaped } from './entry.js';
import { meaningOf } from './field-names.js';
import { readFields } from './fields.js';

const VARIABLE = /\$\{(\w+)\}|\$(\w+)/;
const DIRECTIVE = /^\s*(?:log_format\s+\S+\s+(?:escape=\w+\s+)?(?=['"])|(?='))/;
const STRING = /'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)"/gs;

/** What a value looks like, where the text after it cannot be trusted to end it, or a misreading would matter. */
const SHAPES: [names: RegExp, shape: RegExp][] = [
  [/^time_local$/, /\d\d\/\w{3}\/\d{4}:[\d:]{8} [+-]\d{4}/y],
  [/^msec$/, /\d+\.\d+/y],
  [/^time_iso8601$/, /[\d-]{10}T[\d:]{8}(?:Z|[+-]\d\d:\d\d)/y],
  [/^(?:remote|realip_remote|proxy_protocol)_addr$/, /(?:\d+\.){3}\d+|unix:|[\da-f]*:[\da-f:.]+|-|/y],
  [/^(?:host|http_host|server_name)$/, /(?:\[[\da-f:]+\]|[\w.*-]*)(?::\d+(?=[\s/"|,]|$))?/y],
  [/^request_method$/, /[A-Z][A-Z_-]*|-|/y],
  [/^status$/, /\d{3}|-/y],
  [/^is_args$/, /\??/y],
];
/** These hold spaces, so a space after them does not end them. */
const SHAPES_BEFORE_SPACE: typeof SHAPES = [
  [/^request$/, /\S+ \S+ HTTP\/[\d.]+|\S*/y],
  [/^upstream_|x_forwarded_for$/, /[^\s,]*(?:(?:, ?| : )[^\s,]+)*/y],
];
/** What a client wrote, or a certificate says. */
const MAY_HOLD_SPACES = /^(?:http_|sent_http_|cookie_|remote_user$|ssl_client_)/;
const BEFORE_QUERY = /[^\s?"]*/y;

interface Part {
  readonly name: string;
  readonly shape: RegExp | undefined;
  /** The text between this variable and the next. */
  readonly after: string;
  /** Only spaces part it from an earlier value that may hold some, so one in this value may be the other's. */
  readonly isCrowded: boolean;
}

/** Takes the bare format, or its quoted strings as they stand in nginx.conf. */
function formatIn(written: string): string {
  const opening = DIRECTIVE.exec(written);
  const strings = opening && [...written.slice(opening[0].length).matchAll(STRING)];
  const format = strings ? strings.map(([, single, double]) => single ?? double).join('') : written;
  return format.replace(/\\([t'"\\])/g, (_escape, character) => (character === 't' ? '\t' : character)).trim();
}

function partsOf(format: string): [before: string, parts: Part[]] {
  // Each variable gives its name with braces, its name without, and the text after it.
  const [before, ...rest] = format.split(VARIABLE);
  const parts: Part[] = [];
  let isCrowded = false;
  for (let index = 0; index < rest.length; index += 3) {
    const [name, after] = [(rest[index] ?? rest[index + 1]!).toLowerCase(), rest[index + 2]!];
    const shapes = after.startsWith(' ') ? [...SHAPES, ...SHAPES_BEFORE_SPACE] : SHAPES;
    const next = after === '' ? (rest[index + 3] ?? rest[index + 4]) : undefined;
    const shape = next === 'is_args' ? BEFORE_QUERY : shapes.find(([names]) => names.test(name))?.[1];
    if (next && !shape) throw new Error(`nothing stands between $${name} and $${next}, so they cannot be told apart`);
    parts.push({ name, shape, after, isCrowded });
    isCrowded = after.trim() === '' && (isCrowded || (after[0] === ' ' && !shape && MAY_HOLD_SPACES.test(name)));
  }
  const givesTime = ({ name }: Part): boolean => (meaningOf(name) as { field?: string }).field === 'time';
  if (!parts.some(givesTime)) throw new Error('it needs $time_local, $time_iso8601 or $msec');
  return [before!, parts];
}

/** Where a value that starts at `start` ends, or -1. */
function endOf({ shape, after }: Part, line: string, start: number): number {
  if (shape) {
    shape.lastIndex = start;
    return shape.test(line) ? shape.lastIndex : -1;
  }
  if (after === '') return line.length;
  for (let end = start; end < line.length; end += line[end] === '\\' ? 2 : 1)
    if (line.startsWith(after, end)) return end;
  return -1;
}

/** Reads lines of one nginx `log_format`. Throws if the format cannot be used. */
export function logFormatReader(written: string): LineReader {
  const [before, parts] = partsOf(formatIn(written));
  return (line, identity) => {
    if (!line.startsWith(before)) return UNKNOWN_FORMAT;
    const fields: Record<string, string | undefined> = {};
    let start = before.length;
    for (const part of parts) {
      const end = endOf(part, line, start);
      if (end < 0 || !line.startsWith(part.after, end)) return UNKNOWN_FORMAT;
      const value = line.slice(start, end);
      if (part.isCrowded && !part.shape && value.includes(' ')) return UNKNOWN_FORMAT;
      fields[part.name] = unescaped(value);
      start = end + part.after.length;
    }
    if (start < line.length) return UNKNOWN_FORMAT;
    if ('request' in fields && !parseRequestLine(fields.request ?? '')) return NO_REQUEST;
    return readFields('--format', fields, identity);
  };
}
