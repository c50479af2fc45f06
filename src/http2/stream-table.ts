const IDS_A_PAGE = 64;

interface Page<Stream> {
  readonly streams: (Stream | undefined)[];
  size: number;
}

const pageNumberOf = (id: number): number => Math.floor(id / IDS_A_PAGE);
/** A client's ids are odd. */
const slotOf = (id: number): number => (id % IDS_A_PAGE) >> 1;

/**
 * A connection's open streams, by id. With one Map, V8 would move closed streams to the old generation: the tables that
 * a Map has outgrown still point to them.
 */
export class StreamTable<Stream extends { readonly id: number }> {
  size = 0;
  readonly #pages = new Map<number, Page<Stream>>();

  get(id: number): Stream | undefined {
    return this.#pages.get(pageNumberOf(id))?.streams[slotOf(id)];
  }

  add(stream: Stream): void {
    const number = pageNumberOf(stream.id);
    let page = this.#pages.get(number);
    if (!page) {
      page = { streams: new Array(IDS_A_PAGE / 2), size: 0 };
      this.#pages.set(number, page);
    }
    page.streams[slotOf(stream.id)] = stream;
    page.size++;
    this.size++;
  }

  delete({ id }: Stream): void {
    const page = this.#pages.get(pageNumberOf(id));
    if (!page?.streams[slotOf(id)]) return;
    page.streams[slotOf(id)] = undefined;
    this.size--;
    if (--page.size === 0) this.#pages.delete(pageNumberOf(id));
  }

  /** Oldest first. A stream that is deleted meanwhile is left out. */
  *[Symbol.iterator](): Iterator<Stream> {
    for (const { streams } of this.#pages.values()) for (const stream of streams) if (stream) yield stream;
  }
}
