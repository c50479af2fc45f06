import { keyHashOf } from '../store/key-hash.js';
import { type Counter, weightOf } from '../store/memory/counter.js';
import type { CounterShelf } from '../store/memory/decide.js';
import type { ReservingBucket } from '../store/memory/reserving-bucket.js';
import { NO_ENTRIES, type Window } from '../store/memory/sliding-window.js';
import type { Bucket } from '../store/memory/token-bucket.js';
import type { Clock } from '../store/store.js';

const [HASH, EXPIRES, LAST_USE, SHAPE, TIME, USED, EXTRA, ROW] = [0, 1, 2, 3, 4, 5, 6, 7];
/** `EXTRA` is a bucket's credit, or the time of a window's only entry. A larger counter stays an object. */
const [FIXED_WINDOW, BUCKET, ONE_ENTRY, LARGER] = [0, 1, 2, 3];
const [SLOT_HASH, SLOT_ROW, SLOT] = [0, 1, 2];
const FIRST_ROWS = 4096;
/** Past the cap, it keeps only this part, so that the next sweep is far off. */
const KEPT_OF_CAP = 7 / 8;

function shapeOf(counter: Partial<ReservingBucket & Window>): number {
  if (counter.older) return counter.older.length === 0 ? ONE_ENTRY : LARGER;
  if (counter.charges) return LARGER;
  return counter.credit === undefined ? FIXED_WINDOW : BUCKET;
}

/**
 * A replay's counters, in a hash table of numbers. Most live for a few thousand lines. As objects, that is just long enough
 * for the garbage collector to copy each twice, which would take a third of the time.
 */
export class CounterTable implements CounterShelf<number> {
  hasEvicted = false;
  readonly keyOf = keyHashOf;
  readonly #clock: Clock;
  readonly #maxWeight: number;
  /** Rows are added at the end. A hash table of twice as many slots finds them. */
  #rows = new Float64Array(FIRST_ROWS * ROW);
  #slots = new Float64Array(2 * FIRST_ROWS * SLOT);
  #end = 0;
  /** By hash. */
  readonly #larger = new Map<number, Counter>();
  #weight = 0;
  #uses = 0;

  constructor(clock: Clock, maxWeight: number) {
    this.#clock = clock;
    this.#maxWeight = maxWeight;
  }

  get(hash: number): Counter | Bucket | Window | undefined {
    const slot = this.#slotFor(hash);
    if (this.#slots[slot + SLOT_HASH] === 0) return undefined;
    const rows = this.#rows;
    const row = this.#slots[slot + SLOT_ROW]!;
    rows[row + LAST_USE] = ++this.#uses;
    const shape = rows[row + SHAPE];
    if (shape === LARGER) return this.#larger.get(hash);
    const time = rows[row + TIME]!;
    const used = rows[row + USED]!;
    if (shape === FIXED_WINDOW) return { time, used };
    return shape === BUCKET
      ? { time, used, credit: rows[row + EXTRA]! }
      : { time, used, newestAt: rows[row + EXTRA]!, newestCount: used, older: NO_ENTRIES };
  }

  set(hash: number, counter: Counter & Partial<ReservingBucket & Window>, expires: number): void {
    const rows = this.#rows;
    const slot = this.#slotFor(hash);
    const isNew = this.#slots[slot + SLOT_HASH] === 0;
    const row = isNew ? this.#addRow(slot, hash) : this.#slots[slot + SLOT_ROW]!;
    const shape = shapeOf(counter);
    this.#weight += weightOf(counter) - (isNew ? 0 : this.#weightAt(row));
    if (shape === LARGER) this.#larger.set(hash, counter);
    else if (!isNew && rows[row + SHAPE] === LARGER) this.#larger.delete(hash);

    rows[row + HASH] = hash;
    rows[row + EXPIRES] = expires;
    rows[row + LAST_USE] = ++this.#uses;
    rows[row + SHAPE] = shape;
    rows[row + TIME] = counter.time;
    rows[row + USED] = counter.used;
    rows[row + EXTRA] = counter.newestAt ?? counter.credit ?? 0;
    if (this.#weight > this.#maxWeight) this.#evict();
    else if (this.#end === rows.length) this.#sweep();
  }

  #weightAt(row: number): number {
    return this.#rows[row + SHAPE] === LARGER ? weightOf(this.#larger.get(this.#rows[row + HASH]!)!) : 1;
  }

  /** The key's own slot, or the empty one where it belongs. */
  #slotFor(hash: number): number {
    const slots = this.#slots;
    const mask = slots.length - 1;
    let slot = ((hash & mask) * SLOT) & mask;
    while (slots[slot + SLOT_HASH] !== hash && slots[slot + SLOT_HASH] !== 0) slot = (slot + SLOT) & mask;
    return slot;
  }

  #addRow(slot: number, hash: number): number {
    const row = this.#end;
    this.#end += ROW;
    this.#slots[slot + SLOT_HASH] = hash;
    this.#slots[slot + SLOT_ROW] = row;
    return row;
  }

  /** Drops what has expired, and makes room for as many again as are left. */
  #sweep(): void {
    const [rows, end, now] = [this.#rows, this.#end, this.#clock()];
    let kept = 0;
    for (let row = 0; row < end; row += ROW) if (rows[row + EXPIRES]! > now) kept += ROW;
    if (2 * kept > rows.length) {
      this.#rows = new Float64Array(2 * rows.length);
      this.#slots = new Float64Array(2 * this.#slots.length);
    } else this.#slots.fill(0);

    [this.#end, this.#weight] = [0, 0];
    for (let old = 0; old < end; old += ROW) {
      const hash = rows[old + HASH]!;
      if (rows[old + EXPIRES]! > now) {
        const row = this.#addRow(this.#slotFor(hash), hash);
        for (let column = 0; column < ROW; column++) this.#rows[row + column] = rows[old + column]!;
        this.#weight += this.#weightAt(row);
      } else if (rows[old + SHAPE] === LARGER) this.#larger.delete(hash);
    }
  }

  /** If too little has expired, the counters that were used longest ago go too. */
  #evict(): void {
    this.#sweep();
    let excess = this.#weight - KEPT_OF_CAP * this.#maxWeight;
    if (excess <= 0) return;
    const rows = this.#rows;
    const byUse = Array.from({ length: this.#end / ROW }, (_, index) => index * ROW);
    for (const row of byUse.sort((one, other) => rows[one + LAST_USE]! - rows[other + LAST_USE]!)) {
      if (excess <= 0) break;
      excess -= this.#weightAt(row);
      rows[row + EXPIRES] = -Infinity;
    }
    this.hasEvicted = true;
    this.#sweep();
  }
}
