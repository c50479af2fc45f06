import { LargeMap } from '../background/large-map.js';
import { oneAtATime } from '../background/one-at-a-time.js';
import { forEachInSteps, giveWay, inSlices } from '../background/steps.js';
import type { RedisLink } from '../store/redis/link.js';
import { Unavailable } from '../store/store.js';
import { type Entry, fromStored, lapseOf } from './entry.js';
import { EntryStore, LostEntries, PAGE_SIZE, type Write } from './entry-store.js';

const POLL_MS = 200;
const SWEEP_MS = 3_600_000;
/** Parsing more in one script would keep Redis from its checks. */
const PAGE_LENGTH = 256 * 1024;
/** A page is sent in one step. */
const WRITES_A_PAGE = 50;

export class Conflict extends Error {}

/** With no `json`, a deletion. */
export type Change = Omit<Entry, 'revision'>;

async function* pagesOf<Item>(items: Iterable<Item>, toWrite: (item: Item) => Write): AsyncGenerator<Write[]> {
  let page: Write[] = [];
  let length = 0;
  for (const item of items) {
    const write = toWrite(item);
    length += write[1].json?.length ?? 0;
    if (page.push(write) < WRITES_A_PAGE && length < PAGE_LENGTH) continue;
    await giveWay();
    yield page;
    [page, length] = [[], 0];
  }
  if (page.length > 0) yield page;
}

/**
 * What the admin API has set, by name. Every replica holds all of it, and asks Redis for news five times a second, so
 * there is no notice to miss. When Redis has lost entries, the replicas put theirs back; the later revision wins.
 */
export class Entries {
  readonly all = new LargeMap<Entry>();
  /** Resolves once this process has all that Redis had at the call. Rejects with `Unavailable` in an outage. */
  readonly sync = oneAtATime(() => this.#catchUp());
  readonly #store: EntryStore | undefined;
  readonly #changed: (name: string) => void;
  readonly #reportFault: (error: Error) => void;
  readonly #timers = [setInterval(() => this.#sweep(), SWEEP_MS).unref()];
  #position = 0;
  #lastRevision = 0;
  #mustRestore = false;

  /** Without a link, entries last as long as the process. */
  constructor(link: RedisLink | undefined, changed: (name: string) => void, reportFault: (error: Error) => void) {
    this.#store = link && new EntryStore(link);
    this.#changed = changed;
    this.#reportFault = reportFault;
    if (link) this.#timers.push(setInterval(() => this.poll(), POLL_MS).unref());
  }

  /** 0 for an entry that is absent or deleted. */
  revisionOf(name: string): number {
    const entry = this.all.get(name);
    return entry?.json === undefined ? 0 : entry.revision;
  }

  /** Gives the new revision. With `expected`, throws `Conflict` unless that is still the entry's revision. */
  async write(name: string, change: Change, expected?: number): Promise<number> {
    const write: Write = [name, this.#revised(change), expected === undefined ? '' : `=${expected}`];
    const [revision] = this.#store ? await this.#writePage([write]) : [this.#writeInMemory(write, expected)];
    if (revision) return revision;
    // So that reading it again gives the other's change.
    await this.poll();
    throw new Conflict('Someone else has changed this since you read it; read it again');
  }

  /** A page at a time, so an outage may leave it half done. */
  async writeAll(changes: Iterable<readonly [name: string, change: Change]>): Promise<void> {
    for await (const page of pagesOf(changes, ([name, change]) => [name, this.#revised(change), '']))
      await this.#writePage(page);
  }

  /** As `sync`, but it never rejects. */
  poll(): Promise<void> {
    return this.sync().catch((error: Error) => void (error instanceof Unavailable || this.#reportFault(error)));
  }

  close(): void {
    for (const timer of this.#timers) clearInterval(timer);
  }

  /** Redis gives it another revision. */
  #revised(change: Change): Entry {
    this.#lastRevision = Math.max(Date.now() * 1000, this.#lastRevision + 1);
    return { ...change, revision: this.#lastRevision };
  }

  /** Without a pause between the test and the change, in which another write could pass the same test. */
  #writeInMemory([name, entry]: Write, expected: number | undefined): number {
    if (expected !== undefined && expected !== this.revisionOf(name)) return 0;
    this.#take(name, entry);
    return entry.revision;
  }

  /** Gives each entry's revision, or 0 where its condition did not hold. */
  async #writePage(page: Write[]): Promise<number[]> {
    const revisions = await this.#store?.write(page).catch(async (error) => {
      if (!(error instanceof LostEntries)) throw error;
      await this.sync();
      return this.#store!.write(page);
    });
    await inSlices(
      forEachInSteps(page, ([name, entry], index) =>
        this.#take(name, revisions ? { ...entry, revision: revisions[index]! } : entry),
      ),
    );
    return revisions ?? page.map(([, { revision }]) => revision);
  }

  #take(name: string, entry: Entry): void {
    if (entry.revision <= (this.all.get(name)?.revision ?? 0)) return;
    this.all.set(name, entry);
    this.#changed(name);
  }

  async #catchUp(): Promise<void> {
    const store = this.#store;
    if (!store) return;
    try {
      if (!this.#mustRestore) return await this.#readNews(store);
    } catch (error) {
      if (!(error instanceof LostEntries)) throw error;
    }
    await this.#restore(store);
    await this.#readNews(store);
  }

  async #readNews(store: EntryStore): Promise<void> {
    for (;;) {
      const page = await store.read(this.#position);
      if (page.length === 0) return;
      await inSlices(
        forEachInSteps(page, ([name, position, stored]) => {
          this.#position = Number(position);
          this.#take(name, fromStored(stored));
        }),
      );
      if (page.length < PAGE_SIZE) return;
    }
  }

  /** One that is cut short starts again at the next poll. */
  async #restore(store: EntryStore): Promise<void> {
    this.#mustRestore = true;
    await this.#sweep();
    store.acceptLoss();
    for await (const page of pagesOf(this.all, ([name, entry]) => [name, entry, `${entry.revision}`]))
      await store.write(page);
    // The server that took over may have an earlier clock.
    this.#position = 0;
    this.#mustRestore = false;
  }

  #sweep(): Promise<void> {
    return inSlices(
      forEachInSteps(this.all, ([name, entry]) => {
        if (lapseOf(entry) > Date.now()) return;
        this.all.delete(name);
        this.#changed(name);
      }),
    );
  }
}
