import type { Identity } from '../request/request.js';
import { BrokenLog, type Bytes, plainBytes } from './bytes.js';
import { readLine } from './formats/detect.js';
import type { Entry } from './formats/entry.js';
import { type Line, linesOf, MAX_LINE_BYTES } from './lines.js';
import { ReorderBuffer } from './reorder.js';
import type { LogReport, SkippedLines } from './report.js';

const LINES_NAMED = 5;
const TOO_LONG = `longer than ${MAX_LINE_BYTES / 1024} KiB`;

/** Reads an access log's requests in order of time, and keeps account of the lines that it leaves out. */
export class Log {
  readonly report: LogReport = { lines: 0, unreadable: { count: 0, first: [] }, late: { count: 0, first: [] } };
  readonly #identity: Identity;
  readonly #buffer = new ReorderBuffer<Entry>();

  constructor(identity: Identity) {
    this.#identity = identity;
  }

  async *batches(bytes: Bytes): AsyncIterable<Entry[]> {
    try {
      for await (const lines of linesOf(plainBytes(bytes))) {
        for (const line of lines) this.#take(line);
        yield this.#buffer.overflow();
      }
    } catch (error) {
      if (!(error instanceof BrokenLog)) throw error;
      this.report.error = error.message;
    }
    yield this.#buffer.drain();
  }

  #take(written: Line): void {
    this.report.lines++;
    // Trimming drops a byte-order mark too, wherever files were joined.
    const line = written?.[0] === '\0' ? written.replace(/^\0+/, '').trim() : written?.trim();
    if (line === '') return;
    const entry = line === undefined ? TOO_LONG : readLine(line, this.#identity);
    if (typeof entry === 'string') this.#skip(this.report.unreadable, entry);
    else if (!this.#buffer.add(entry, line!.length)) this.#skip(this.report.late, 'later lines were replayed already');
  }

  #skip(skipped: SkippedLines, reason: string): void {
    if (skipped.count++ < LINES_NAMED) skipped.first.push({ line: this.report.lines, reason });
  }
}
