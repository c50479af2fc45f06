/** A line finds its place if no more than this many with later times came before it. */
export const REORDER_LINES = 25_000;
/** Long lines count as several, so that the cap bounds bytes too. */
const CHARACTERS_PER_LINE = 1024;

/** The items of one time, in the order that they came. */
export interface Group<Item> {
  readonly time: number;
  readonly items: Item[];
  weight: number;
}

/**
 * Puts nearly ordered items in order of time; equal times keep their order. It is bounded by count and not by time,
 * so that one line dated next year waits at the back instead of making all the others late.
 */
export class ReorderBuffer<Item> {
  readonly #capacity: number;
  readonly #groups = new Map<number, Group<Item>>();
  #weight = 0;
  #releasedUntil = Number.NEGATIVE_INFINITY;

  constructor(capacity: number = REORDER_LINES) {
    this.#capacity = capacity;
  }

  /** False for an item that is too late: later ones have left already. */
  add(item: Item, time: number, characters: number): boolean {
    if (time < this.#releasedUntil) return false;
    const weight = Math.ceil(characters / CHARACTERS_PER_LINE);
    const group = this.#groups.get(time);
    if (group) {
      group.items.push(item);
      group.weight += weight;
    } else this.#groups.set(time, { time, items: [item], weight });
    this.#weight += weight;
    return true;
  }

  /** The oldest items, once there are enough to be worth a sort. */
  overflow(): Group<Item>[] {
    return this.#weight < this.#capacity * 1.5 ? [] : this.#releaseDownTo(this.#capacity);
  }

  drain(): Group<Item>[] {
    return this.#releaseDownTo(0);
  }

  #releaseDownTo(mostWeight: number): Group<Item>[] {
    const released: Group<Item>[] = [];
    for (const time of Float64Array.from(this.#groups.keys()).sort()) {
      if (this.#weight <= mostWeight) break;
      const group = this.#groups.get(time)!;
      released.push(group);
      this.#groups.delete(time);
      this.#weight -= group.weight;
      this.#releasedUntil = time;
    }
    return released;
  }
}
