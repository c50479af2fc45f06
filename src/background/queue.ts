/** An item's place in a queue. */
export class Place<Item> {
  readonly item: Item;
  previous: Place<Item> = this;
  next: Place<Item> = this;
  readonly #queue: { size: number };

  constructor(item: Item, queue: { size: number }) {
    this.item = item;
    this.#queue = queue;
  }

  /** Does nothing if the item has left already. */
  leave(): void {
    if (this.next === this) return;
    this.previous.next = this.next;
    this.next.previous = this.previous;
    this.previous = this.next = this;
    this.#queue.size--;
  }
}

/** First in, first out; and an item can leave from the middle. Unlike an array or a Set, it does each in constant time. */
export class Queue<Item> {
  size = 0;
  /** Stands between the last place and the first, in a ring. */
  readonly #end = new Place(undefined as Item, this);

  get first(): Item | undefined {
    return this.#end.next.item;
  }

  push(item: Item): Place<Item> {
    return this.moveToEnd(new Place(item, this));
  }

  moveToEnd(place: Place<Item>): Place<Item> {
    place.leave();
    place.previous = this.#end.previous;
    place.next = this.#end;
    place.previous.next = this.#end.previous = place;
    this.size++;
    return place;
  }

  shift(): Item | undefined {
    const place = this.#end.next;
    if (this.size > 0) place.leave();
    return place.item;
  }
}
