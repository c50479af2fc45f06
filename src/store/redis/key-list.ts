const BUCKETS = 32;
const NONE = -1;

/** Tells most stems apart by the last characters of their subjects. */
export function hashOfStem(stem: string): number {
  const end = stem.indexOf('}');
  let hash = end;
  for (let index = Math.max(0, end - 4); index < end; index++) hash = (hash * 31 + stem.charCodeAt(index)) | 0;
  return hash;
}

/** The keys of one script, each once. A small hash table of its own, since a Map would read each key to its end. */
export class KeyList {
  readonly keys: string[] = [];
  /** For each key: the hash of its stem, and the place of the key before it in its bucket. */
  readonly #hashes: number[] = [];
  readonly #earlier: number[] = [];
  readonly #lastInBucket = new Array<number>(BUCKETS);

  /** Adds the key if it is new. */
  placeOf(key: string, hash: number): number {
    const bucket = hash & (BUCKETS - 1);
    const last = this.#lastInBucket[bucket] ?? NONE;
    for (let place = last; place !== NONE; place = this.#earlier[place]!)
      if (this.#hashes[place] === hash && this.keys[place] === key) return place;
    this.#lastInBucket[bucket] = this.keys.length;
    this.#hashes.push(hash);
    this.#earlier.push(last);
    return this.keys.push(key) - 1;
  }
}
