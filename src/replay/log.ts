import type { Identity } from '../request/request.js';
import { BrokenLog, plainBytes } from './bytes.js';
import { anyFormatReader } from './formats/detect.js';
import { type Entry, type LineReader, NOT_A_REQUEST, UNKNOWN_FORMAT } from './formats/entry.js';
import { readPlainLine, timeOfPlainLine } from './formats/plain-combined.js';
import { type Line, linesOf, TOO_LONG } from './lines.js';
import { type Group, ReorderBuffer } from './reorder.js';
import type { LogReport, SkippedLines } from './report.js';
import type { Source } from './source.js';
import { Unwrapper } from './wrappers.js';

const LINES_NAMED = 5;

/** A file that is being read, or waits to be. */
interface Cursor {
  readonly source: Source;
  /** The earliest time among the lines that were read last; or that will be read first. */
  time: number;
  lineNumber: number;
  batches?: AsyncIterator<Line[]>;
  unwrapper?: Unwrapper;
}

const linesIn = (source: Source): AsyncIterable<Line[]> => linesOf(plainBytes(source.open()));

function entryIn(written: Line, unwrapper: Unwrapper): Entry | string {
  if (written === undefined) return TOO_LONG;
  return unwrapper.read(written[0] === '\0' ? written.replace(/^\0+/, '') : written);
}

/** Reads the requests of some files in order of time, and keeps account of the lines that it leaves out. */
export class Log {
  readonly report: LogReport = { lines: 0, unreadable: { count: 0, first: [] }, late: { count: 0, first: [] } };
  readonly #sources: readonly Source[];
  readonly #identity: Identity;
  readonly #ownFormat: LineReader | undefined;
  /** A plain line waits as text. As an entry it is a dozen objects, which the garbage collector would copy twice. */
  readonly #buffer = new ReorderBuffer<Entry | string>();

  constructor(sources: readonly Source[], identity: Identity, ownFormat?: LineReader) {
    this.#sources = sources;
    this.#identity = identity;
    this.#ownFormat = ownFormat;
  }

  /** Always reads on in the file that is furthest behind. So rotated files follow each other, and replicas' interleave. */
  async read(onEntry: (entry: Entry) => void, onProgress?: (lines: number) => void): Promise<void> {
    const cursors: Cursor[] = [];
    for (const source of this.#sources) cursors.push({ source, time: await this.#startOf(source), lineNumber: 0 });
    while (cursors.length > 0) {
      const behind = cursors.reduce((earliest, cursor) => (cursor.time < earliest.time ? cursor : earliest));
      if (!(await this.#readOn(behind))) cursors.splice(cursors.indexOf(behind), 1);
      this.#passOn(this.#buffer.overflow(), onEntry);
      onProgress?.(this.report.lines);
    }
    this.#passOn(this.#buffer.drain(), onEntry);
  }

  #passOn(released: readonly Group<Entry | string>[], onEntry: (entry: Entry) => void): void {
    for (const { time, items } of released)
      for (const item of items) onEntry(typeof item === 'string' ? readPlainLine(item, time, this.#identity) : item);
  }

  #newUnwrapper(): Unwrapper {
    return new Unwrapper(this.#ownFormat ?? anyFormatReader(), this.#identity);
  }

  /** The file is closed again, since there may be thousands. A fault shows when it is read in earnest. */
  async #startOf(source: Source): Promise<number> {
    if (this.#sources.length === 1 || !source.canReopen) return -Infinity;
    const unwrapper = this.#newUnwrapper();
    try {
      for await (const lines of linesIn(source)) {
        const entries = lines.map((line) => entryIn(line, unwrapper)).filter((entry) => typeof entry !== 'string');
        if (entries.length > 0) return Math.min(...entries.map(({ time }) => time));
      }
    } catch {}
    return -Infinity;
  }

  /** False at the file's end. */
  async #readOn(cursor: Cursor): Promise<boolean> {
    cursor.batches ??= linesIn(cursor.source)[Symbol.asyncIterator]();
    cursor.unwrapper ??= this.#newUnwrapper();
    try {
      const { done, value: lines } = await cursor.batches.next();
      if (!done) this.#take(lines, cursor);
      else if (cursor.unwrapper.isInsideLine)
        this.#skip(this.report.unreadable, cursor, 'cut short by the end of the file');
      return !done;
    } catch (error) {
      const message = [this.#nameOf(cursor), (error as Error).message].filter(Boolean).join(': ');
      if (!(error instanceof BrokenLog)) throw new Error(message);
      this.report.error ??= message;
      return false;
    }
  }

  #take(lines: readonly Line[], cursor: Cursor): void {
    let earliest = Infinity;
    this.report.lines += lines.length;
    for (const line of lines) {
      cursor.lineNumber++;
      earliest = Math.min(earliest, this.#takeLine(line, cursor) ?? Infinity);
    }
    if (earliest < Infinity) cursor.time = earliest;
  }

  /** Gives the time of its request, if it has one. */
  #takeLine(line: Line, cursor: Cursor): number | undefined {
    const plainTime = line === undefined || this.#ownFormat ? undefined : timeOfPlainLine(line);
    if (plainTime !== undefined) return this.#hold(line!, plainTime, line!.length, cursor);
    const entry = entryIn(line, cursor.unwrapper!);
    if (typeof entry !== 'string') return this.#hold(entry, entry.time, line!.length, cursor);
    const reason = entry === UNKNOWN_FORMAT && this.#ownFormat ? 'does not fit --format' : entry;
    if (entry !== NOT_A_REQUEST) this.#skip(this.report.unreadable, cursor, reason);
    return undefined;
  }

  #hold(item: Entry | string, time: number, characters: number, cursor: Cursor): number {
    if (!this.#buffer.add(item, time, characters))
      this.#skip(this.report.late, cursor, 'later lines were replayed already');
    return time;
  }

  #skip(skipped: SkippedLines, cursor: Cursor, reason: string): void {
    if (skipped.count++ < LINES_NAMED)
      skipped.first.push({ file: this.#nameOf(cursor), line: cursor.lineNumber, reason });
  }

  /** Only where there are several. */
  #nameOf({ source }: Cursor): string | undefined {
    return this.#sources.length > 1 ? source.name : undefined;
  }
}
