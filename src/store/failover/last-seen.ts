import { KeysToHash, keyHashOf } from '../key-hash.js';
import type { Claim, Verdict } from '../store.js';

export interface Usage {
  readonly used: number;
  /** When this was true, and when nothing would be in use any more, on Redis's clock. */
  readonly time: number;
  readonly freeAt: number;
}

/**
 * A key may stand in any row of one group. A group lists its hashes first, so that a search reads one line of the
 * processor's cache; then come the columns of usage.
 */
const ROWS = 8;
const [USED, TIME, FREE_AT, GROUP] = [ROWS, 2 * ROWS, 3 * ROWS, 4 * ROWS];
/** A note is a key's usage, on its way into the table. So many are filed together. */
const NOTES = 64;
const [NOTE_USED, NOTE_TIME, NOTE_FREE_AT, NOTE] = [0, 1, 2, 3];

/**
 * What Redis last said of each counter: where a process goes on from in an outage.
 * Every check writes here, so it is one flat table of numbers, which gives the garbage collector nothing to do.
 */
export class LastSeen {
  readonly #table: Float64Array;
  readonly #groups: number;
  readonly #notes = new Float64Array(NOTES * NOTE);
  readonly #notedKeys = new KeysToHash(NOTES);
  /** Keeps the compiler from dropping reads that only fill the processor's cache. */
  prefetched = 0;

  constructor(maxKeys: number) {
    // Twice the rows, so that few groups overflow before that many keys are in.
    this.#groups = Math.ceil((2 * maxKeys) / ROWS);
    this.#table = new Float64Array(this.#groups * GROUP);
  }

  get(stem: string, id: string): Usage | undefined {
    this.#fileNotes();
    const table = this.#table;
    const hash = keyHashOf(stem, id);
    const row = this.#rowFor(hash, 0);
    return table[row] === hash
      ? { used: table[row + USED]!, time: table[row + TIME]!, freeAt: table[row + FREE_AT]! }
      : undefined;
  }

  learn(claims: readonly Claim[], { now, readings }: Verdict): void {
    const notes = this.#notes;
    for (let index = 0; index < claims.length; index++) {
      const { stem, terms } = claims[index]!;
      for (let position = 0; position < terms.limits.length; position++) {
        const { id, size } = terms.limits[position]!;
        const { remaining, resetMs } = readings[index]![position]!;
        const note = this.#notedKeys.count * NOTE;
        this.#notedKeys.add(stem, id);
        notes[note + NOTE_USED] = size - remaining;
        notes[note + NOTE_TIME] = now;
        notes[note + NOTE_FREE_AT] = now + resetMs;
        if (this.#notedKeys.count === NOTES) this.#fileNotes();
      }
    }
  }

  /** The table is too large for the processor's cache. Reading all the groups first makes their waits for memory overlap. */
  #fileNotes(): void {
    const { count } = this.#notedKeys;
    if (count === 0) return;
    const [table, notes, hashes] = [this.#table, this.#notes, this.#notedKeys.takeHashes()];
    let sum = 0;
    for (let key = 0; key < count; key++) {
      const first = this.#groupOf(hashes[key]!);
      for (let column = 0; column < GROUP; column += ROWS) sum += table[first + column]!;
      // The table does not start at the edge of a cache line, so a group ends in one more.
      sum += table[first + GROUP - 1]!;
    }
    this.prefetched = sum;
    for (let key = 0; key < count; key++) {
      const hash = hashes[key]!;
      const note = key * NOTE;
      const time = notes[note + NOTE_TIME]!;
      const freeAt = notes[note + NOTE_FREE_AT]!;
      const row = this.#rowFor(hash, time);
      if (freeAt === time && table[row] !== hash) continue;
      table[row] = hash;
      table[row + USED] = notes[note + NOTE_USED]!;
      table[row + TIME] = time;
      table[row + FREE_AT] = freeAt;
    }
  }

  #groupOf(hash: number): number {
    return ((hash >>> 1) % this.#groups) * GROUP;
  }

  /** The key's own row; else an idle one; else the one that was seen longest ago. */
  #rowFor(hash: number, now: number): number {
    const table = this.#table;
    const first = this.#groupOf(hash);
    for (let row = first; row < first + ROWS; row++) if (table[row] === hash) return row;
    let spare = first;
    let spareTime = Infinity;
    for (let row = first; row < first + ROWS && spareTime > 0; row++) {
      const time = table[row + FREE_AT]! <= now ? 0 : table[row + TIME]!;
      if (time < spareTime) {
        spare = row;
        spareTime = time;
      }
    }
    return spare;
  }
}
