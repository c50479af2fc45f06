import { textOf } from '../request/headers.js';
import type { Bytes } from './bytes.js';

export const MAX_LINE_BYTES = 256 * 1024;
export const TOO_LONG = `longer than ${MAX_LINE_BYTES / 1024} KiB`;

const LF = 0x0a;
const CR = 0x0d;
const NOTHING: Buffer = Buffer.alloc(0);

/** `undefined` stands for a line that is too long. */
export type Line = string | undefined;

/** Each line is a string of its own. A slice of a longer one would keep all of that in memory while the line waits. */
function decode(bytes: Buffer, start: number, end: number): Line {
  if (end - start > MAX_LINE_BYTES) return undefined;
  const text = bytes.toString('utf8', start, end);
  return text.includes('\ufffd') ? textOf(bytes.subarray(start, end)) : text;
}

/** Cuts chunks of bytes at LF, CRLF or CR. */
class LineCutter {
  #unfinished = NOTHING;
  #endedInCr = false;

  cut(chunk: Buffer): Line[] {
    if (chunk.length === 0) return [];
    const bytes = Buffer.concat([this.#unfinished, chunk]);
    const lines: Line[] = [];
    let start = this.#endedInCr && bytes[0] === LF ? 1 : 0;
    let lf = bytes.indexOf(LF, start);
    let cr = bytes.indexOf(CR, start);
    while (lf >= 0 || cr >= 0) {
      const end = cr < 0 || (lf >= 0 && lf < cr) ? lf : cr;
      lines.push(decode(bytes, start, end));
      start = end === cr && lf === cr + 1 ? end + 2 : end + 1;
      if (lf >= 0 && lf < start) lf = bytes.indexOf(LF, start);
      if (cr >= 0 && cr < start) cr = bytes.indexOf(CR, start);
    }
    this.#endedInCr = bytes.at(-1) === CR;
    // Zeros are the hole that log rotation leaves when it truncates a file under its writer.
    while (bytes[start] === 0) start++;
    // One byte too many is enough to know the line as too long.
    this.#unfinished = bytes.subarray(start, start + MAX_LINE_BYTES + 1);
    return lines;
  }

  rest(): Line[] {
    return this.#unfinished.length > 0 ? [decode(this.#unfinished, 0, this.#unfinished.length)] : [];
  }
}

/** Lines in batches, since a promise for each would cost more than reading it. */
export async function* linesOf(bytes: Bytes): AsyncIterable<Line[]> {
  const cutter = new LineCutter();
  try {
    for await (const chunk of bytes) yield cutter.cut(chunk);
  } catch (error) {
    // What came before the log broke off is good.
    yield cutter.rest();
    throw error;
  }
  yield cutter.rest();
}
