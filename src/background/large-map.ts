/** V8 copies a `Map` in one go when it grows. For so many entries that takes a few milliseconds; for 500,000, over 100. */
const PART_SIZE = 65_536;

/** An entry, and the others that have its hash. */
interface Chain<Value> {
  readonly key: string;
  value: Value;
  readonly next: Chain<Value> | undefined;
}

const findIn = <Value>(chain: Chain<Value> | undefined, key: string): Chain<Value> | undefined =>
  chain && (chain.key === key ? chain : findIn(chain.next, key));

const without = <Value>(chain: Chain<Value> | undefined, key: string): Chain<Value> | undefined =>
  chain && (chain.key === key ? chain.next : { ...chain, next: without(chain.next, key) });

/** FNV-1a, cut to what V8 keeps without an allocation. */
export function smallHashOf(key: string): number {
  let hash = 0x811c9dc5;
  for (let index = 0; index < key.length; index++) hash = Math.imul(hash ^ key.charCodeAt(index), 0x01000193);
  return hash >> 1;
}

/**
 * A map that never holds checks up, however large it gets. It keeps its order only roughly.
 * Its parts go by hash, because Node 26 lists every string that keys a `Map` in one table, which each full collection walks.
 */
export class LargeMap<Value> implements Iterable<[string, Value]> {
  size = 0;
  readonly #parts: Map<number, Chain<Value>>[] = [];
  readonly #partSize: number;
  readonly #hashOf: (key: string) => number;

  constructor(partSize: number = PART_SIZE, hashOf: (key: string) => number = smallHashOf) {
    this.#partSize = partSize;
    this.#hashOf = hashOf;
  }

  has(key: string): boolean {
    return this.#find(key) !== undefined;
  }

  get(key: string): Value | undefined {
    return this.#find(key)?.value;
  }

  set(key: string, value: Value): void {
    const hash = this.#hashOf(key);
    const part = this.#partWith(hash) ?? this.#partWithRoom();
    const chain = part.get(hash);
    const found = findIn(chain, key);
    if (found) {
      found.value = value;
      return;
    }
    part.set(hash, { key, value, next: chain });
    this.size++;
  }

  delete(key: string): void {
    const hash = this.#hashOf(key);
    const part = this.#partWith(hash);
    if (!part || !findIn(part.get(hash), key)) return;
    const rest = without(part.get(hash), key);
    if (rest) part.set(hash, rest);
    else part.delete(hash);
    this.size--;
  }

  *[Symbol.iterator](): Iterator<[string, Value]> {
    for (const part of this.#parts)
      for (const first of part.values())
        for (let chain: Chain<Value> | undefined = first; chain; chain = chain.next) yield [chain.key, chain.value];
  }

  *values(): Generator<Value> {
    for (const [, value] of this) yield value;
  }

  #find(key: string): Chain<Value> | undefined {
    const hash = this.#hashOf(key);
    return findIn(this.#partWith(hash)?.get(hash), key);
  }

  #partWith(hash: number): Map<number, Chain<Value>> | undefined {
    for (const part of this.#parts) if (part.has(hash)) return part;
    return undefined;
  }

  #partWithRoom(): Map<number, Chain<Value>> {
    if (this.#parts.every(({ size }) => size >= this.#partSize)) this.#parts.push(new Map());
    return this.#parts.find(({ size }) => size < this.#partSize)!;
  }
}
