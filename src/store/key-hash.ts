import { randomInt } from 'node:crypto';

// A hash stands for a counter's key in a table of numbers. It has 52 bits, is never 0, and is seeded so that no client
// can aim at another's. It is made from the key's bytes, four at a time, since a string is several times slower to read.

const SEEDS = [randomInt(2 ** 31), randomInt(2 ** 31)] as const;
const WORD_BYTES = 4;

let scratch = Buffer.allocUnsafeSlow(0);
let words = new DataView(scratch.buffer);

/** Keys are ASCII. */
function copyToScratch(keys: string): void {
  if (keys.length + WORD_BYTES > scratch.length) {
    scratch = Buffer.allocUnsafeSlow(2 * (keys.length + WORD_BYTES));
    words = new DataView(scratch.buffer);
  }
  scratch.write(keys, 'latin1');
}

function hashOf(bytes: DataView, start: number, end: number): number {
  let high = SEEDS[0];
  let low = SEEDS[1];
  for (let at = start; at < end; at += WORD_BYTES) {
    const bytesPastEnd = Math.max(0, at + WORD_BYTES - end);
    const word = bytes.getInt32(at, true) & (-1 >>> (8 * bytesPastEnd));
    high = Math.imul(high ^ word, 0x9e3779b1);
    high ^= high >>> 15;
    low = Math.imul(low ^ word, 0x85ebca6b);
    low ^= low >>> 13;
  }
  return (high >>> 12) * 2 ** 32 + (low >>> 0) + 1;
}

export function keyHashOf(stem: string, id: string): number {
  copyToScratch(stem + id);
  return hashOf(words, 0, stem.length + id.length);
}

/** Keys that are hashed together, which takes one call into C++ for all of them. */
export class KeysToHash {
  count = 0;
  readonly #ends: Int32Array;
  readonly #hashes: Float64Array;
  #joined = '';

  constructor(capacity: number) {
    this.#ends = new Int32Array(capacity);
    this.#hashes = new Float64Array(capacity);
  }

  add(stem: string, id: string): void {
    this.#joined += stem + id;
    this.#ends[this.count++] = this.#joined.length;
  }

  /** Forgets the keys. The list holds their hashes, in order, until the next call. */
  takeHashes(): Float64Array {
    copyToScratch(this.#joined);
    for (let key = 0, start = 0; key < this.count; start = this.#ends[key++]!)
      this.#hashes[key] = hashOf(words, start, this.#ends[key]!);
    this.#joined = '';
    this.count = 0;
    return this.#hashes;
  }
}
