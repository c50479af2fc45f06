import { finished } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import { encodingOf } from '../policy/text.js';

export type Bytes = AsyncIterable<Buffer>;

/** The log broke off. What came before is good. */
export class BrokenLog extends Error {}

const GZIP_MAGIC = '1f8b';
const OTHER_MAGIC = { zstd: '28b52ffd', xz: 'fd377a58', bzip2: '425a68', zip: '504b0304' };
const MAGIC_BYTES = 4;
/** Deflate expands a thousandfold at most, so this bounds what one step holds. */
const GZIP_STEP_BYTES = 16 * 1024;

/** The first bytes, and the whole stream again. A pipe may bring them one at a time. */
async function peek(bytes: Bytes): Promise<[head: Buffer, all: Bytes]> {
  const iterator = bytes[Symbol.asyncIterator]();
  let head = Buffer.alloc(0);
  while (head.length < MAGIC_BYTES) {
    const next = await iterator.next();
    if (next.done) break;
    head = Buffer.concat([head, next.value]);
  }
  async function* all(): Bytes {
    try {
      yield head;
      yield* { [Symbol.asyncIterator]: () => iterator };
    } finally {
      // Closes the file, if the reader stops early.
      await iterator.return?.();
    }
  }
  return [head, all()];
}

/** Fed by hand, since a piped stream that fails throws away the output that it still holds. */
async function* gunzip(bytes: Bytes): Bytes {
  const output: Buffer[] = [];
  const inflater = createGunzip().on('data', (chunk: Buffer) => output.push(chunk));
  let failure: NodeJS.ErrnoException | undefined;
  let endStep = (): void => {};
  const ended = finished(inflater).catch((error: Error) => {
    failure = error;
    endStep();
  });
  for await (const chunk of bytes) {
    for (let start = 0; start < chunk.length && !failure; start += GZIP_STEP_BYTES) {
      await new Promise<void>((resolve) => {
        endStep = resolve;
        inflater.write(chunk.subarray(start, start + GZIP_STEP_BYTES), () => resolve());
      });
      yield* output.splice(0);
    }
    if (failure) break;
  }
  inflater.end();
  await ended;
  yield* output;
  if (!failure) return;
  throw new BrokenLog(
    `the gzip data is ${failure.code === 'Z_BUF_ERROR' ? 'cut short' : `damaged (${failure.message})`}`,
  );
}

async function* decompressed(bytes: Bytes): Bytes {
  const [head, all] = await peek(bytes);
  const magic = head.toString('hex', 0, MAGIC_BYTES);
  const [other] = Object.entries(OTHER_MAGIC).find(([, start]) => magic.startsWith(start)) ?? [];
  if (other) throw new Error(`the log is compressed with ${other}; unpack it into "weir replay -"`);
  yield* magic.startsWith(GZIP_MAGIC) ? gunzip(all) : all;
}

/** A log's bytes, out of gzip and out of UTF-16. */
export async function* plainBytes(bytes: Bytes): Bytes {
  const [head, all] = await peek(decompressed(bytes));
  // A log that was truncated under its writer starts with a run of zeros, which is no UTF-16.
  const encoding = head[0] === 0 && head[1] === 0 ? 'utf-8' : encodingOf(head);
  if (encoding === 'utf-8') return yield* all;
  const decoder = new TextDecoder(encoding);
  for await (const chunk of all) yield Buffer.from(decoder.decode(chunk, { stream: true }));
}
