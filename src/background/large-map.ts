/** V8 copies a `Map` in one go when it grows. For so many entries that takes a few milliseconds; for 500,000, over 100. */
const PART_SIZE = 65_536;

/** A map that never holds checks up, however large it gets. Past its first part, it keeps no order. */
export class LargeMap<Key, Value> implements Iterable<[Key, Value]> {
  readonly #parts: Map<Key, Value>[] = [];
  readonly #partSize: number;

  constructor(partSize: number = PART_SIZE) {
    this.#partSize = partSize;
  }

  get size(): number {
    return this.#parts.reduce((sum, { size }) => sum + size, 0);
  }

  has(key: Key): boolean {
    return this.#partWith(key) !== undefined;
  }

  get(key: Key): Value | undefined {
    return this.#partWith(key)?.get(key);
  }

  set(key: Key, value: Value): void {
    const part = this.#partWith(key) ?? this.#parts.find(({ size }) => size < this.#partSize);
    if (part) part.set(key, value);
    else this.#parts.push(new Map([[key, value]]));
  }

  delete(key: Key): void {
    this.#partWith(key)?.delete(key);
  }

  *[Symbol.iterator](): Iterator<[Key, Value]> {
    for (const part of this.#parts) yield* part;
  }

  #partWith(key: Key): Map<Key, Value> | undefined {
    for (const part of this.#parts) if (part.has(key)) return part;
    return undefined;
  }
}
