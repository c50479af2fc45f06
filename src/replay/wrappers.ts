import { stripVTControlCharacters } from 'node:util';
import type { Identity } from '../request/request.js';
import { type Entry, type LineReader, NOT_A_REQUEST, UNKNOWN_FORMAT } from './formats/entry.js';
import { parseObject } from './formats/json.js';
import { MAX_LINE_BYTES, TOO_LONG } from './lines.js';

// What container runtimes, their tools and log daemons put around a server's line.

const ISO_TIME = String.raw`\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[+-]\d\d:?\d\d)`;
const SYSLOG_TIME = String.raw`(?:[A-Z][a-z]{2} [ \d]\d [\d:.]+|${ISO_TIME})`;
const STRUCTURED_DATA = String.raw`(?:-|(?:\[(?:[^\]\\]|\\.)*\])+)`;

const CRI = new RegExp(`^${ISO_TIME} (stdout|stderr) ([FP])(?: |$)`);

/** In this order, since a bare timestamp starts others too. */
const PREFIXES: [name: string, prefix: RegExp][] = [
  ['kubectl logs --prefix', /^\[pod\/[\w./-]+\] /],
  ['docker compose logs', /^\w[\w.@-]* +\| ?/],
  ['syslog', new RegExp(String.raw`^(?:<\d+>)?${SYSLOG_TIME} (?:[\w.-]+ )?[\w./-]+(?:\[\d+\])?: `)],
  ['syslog', new RegExp(String.raw`^<\d+>1 (?:\S+ ){5}${STRUCTURED_DATA} `)],
  ['syslog', /^<\d+>/],
  ['timestamped lines', new RegExp(`^${ISO_TIME} `)],
];

/** Where Docker, Fluentd, journald, Vector, Filebeat and Google Cloud put the line in their JSON. */
const MESSAGE_FIELDS = ['log', 'MESSAGE', 'message', 'textPayload'];
const MAY_BE_ENVELOPE = new RegExp(`"(?:${MESSAGE_FIELDS.join('|')})": ?"`);
const MAX_DEPTH = 4;

/** Reads the lines of one file, whatever is wrapped around them. */
export class Unwrapper {
  readonly #read: LineReader;
  readonly #identity: Identity;
  /** By stream. A runtime cuts a long line into several. */
  readonly #unfinished = new Map<string, string>();

  constructor(read: LineReader, identity: Identity) {
    this.#read = read;
    this.#identity = identity;
  }

  /** The runtime had cut a line up, and its last part has not come. */
  get isInsideLine(): boolean {
    return [...this.#unfinished.values()].some(Boolean);
  }

  read(written: string, depth = 0): Entry | string {
    // Trimming drops a byte-order mark too, wherever files were joined.
    const line = written.trim();
    if (line === '') return NOT_A_REQUEST;
    if (depth > MAX_DEPTH) return UNKNOWN_FORMAT;
    if (line[0] === '{') return this.#readEnvelope(line, depth) ?? this.#read(line, this.#identity);
    if (line[0] === '\x1b') return this.read(stripVTControlCharacters(written), depth + 1);
    const cri = CRI.exec(line);
    if (cri) return this.#readPart('CRI', cri[1]!, written.trimStart().slice(cri[0].length), cri[2] === 'F', depth);
    // A format's first value could swallow a prefix, so that comes off first. But a format may also start like one.
    const entry = this.#readAfterPrefix(line, depth);
    return entry === UNKNOWN_FORMAT ? this.#read(line, this.#identity) : entry;
  }

  #readAfterPrefix(line: string, depth: number): Entry | string {
    for (const [name, prefix] of PREFIXES) {
      const found = prefix.exec(line);
      if (found) return this.#readInside(name, line.slice(found[0].length), depth);
    }
    return UNKNOWN_FORMAT;
  }

  /** Nothing, if the object may be a request's own, with a message beside its fields. */
  #readEnvelope(line: string, depth: number): Entry | string | undefined {
    const object = MAY_BE_ENVELOPE.test(line) ? parseObject(line) : undefined;
    const message = MESSAGE_FIELDS.map((field) => object?.[field]).find((value) => typeof value === 'string');
    if (message === undefined) return undefined;
    const { log, stream, time } = object!;
    // Shippers keep these three fields too, and add their own. Only Docker's lines must end in a newline.
    const isDockers = log && stream && time && Object.keys(object!).length <= ('attrs' in object! ? 4 : 3);
    if (isDockers)
      return this.#readPart('Docker JSON', stream === 'stderr' ? stream : 'stdout', message, isWhole(message), depth);
    const entry = this.#readInside('JSON', message, depth);
    return typeof entry === 'string' && !(log && stream) ? undefined : entry;
  }

  #readPart(wrapper: string, stream: string, part: string, isLast: boolean, depth: number): Entry | string {
    const joined = (this.#unfinished.get(stream) ?? '') + part;
    this.#unfinished.set(stream, isLast ? '' : joined.slice(0, MAX_LINE_BYTES + 1));
    if (!isLast) return NOT_A_REQUEST;
    return joined.length > MAX_LINE_BYTES ? TOO_LONG : this.#readInside(wrapper, joined, depth);
  }

  #readInside(wrapper: string, inner: string, depth: number): Entry | string {
    const entry = this.read(inner, depth + 1);
    return typeof entry === 'string' ? entry : { ...entry, format: `${entry.format} in ${wrapper}` };
  }
}

/** Docker cuts lines at 16 KiB, and only the last part has the newline. */
const isWhole = (part: string): boolean => part.endsWith('\n') || Buffer.byteLength(part) < 16_000;
