/** A line finds its place if no more than this many with later times came before it. */
export const REORDER_LINES = 25_000;
/** Long lines count as several, so that the cap bounds bytes too. */
const CHARACTERS_PER_LINE = 1024;

interface Held<Item> {
  readonly item: Item;
  readonly time: number;
  readonly weight: number;
}

/**
 * Puts nearly ordered items in order of time; equal times keep their order. It is bounded by count and not by time,
 * so that one line dated next year waits at the back instead of making all the others late.
 */
export class ReorderBuffer<Item extends { readonly time: number }> {
  readonly #capacity: number;
  readonly #held: Held<Item>[] = [];
  #weight = 0;
  #releasedUntil = Number.NEGATIVE_INFINITY;

  constructor(capacity: number = REORDER_LINES) {
    this.#capacity = capacity;
  }

  /** False for an item that is too late: later ones have left already. */
  add(item: Item, characters: number): boolean {
    if (item.time < this.#releasedUntil) return false;
    const weight = Math.ceil(characters / CHARACTERS_PER_LINE);
    this.#held.push({ item, time: item.time, weight });
    this.#weight += weight;
    return true;
  }

  /** The oldest items, once there are enough to be worth a sort. */
  overflow(): Item[] {
    return this.#weight < this.#capacity * 1.5 ? [] : this.#releaseDownTo(this.#capacity);
  }

  drain(): Item[] {
    return this.#releaseDownTo(0);
  }

  #releaseDownTo(weight: number): Item[] {
    this.#held.sort((a, b) => a.time - b.time);
    let count = 0;
    while (this.#weight > weight) this.#weight -= this.#held[count++]!.weight;
    const released = this.#held.splice(0, count);
    this.#releasedUntil = released.at(-1)?.time ?? this.#releasedUntil;
    return released.map(({ item }) => item);
  }
}
