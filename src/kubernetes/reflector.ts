import { LargeMap } from '../background/large-map.js';
import { forEachInSteps, inSlices, type Steps } from '../background/steps.js';
import { ApiError, hasStatus } from './api-error.js';
import type { ApiClient } from './client.js';
import { type ApiObject, referenceOf } from './objects.js';
import { type ListMetadata, readEvents, readPage } from './replies.js';
import { backoffMs, type Timing } from './timing.js';

const PAGE_SIZE = 500;
const NOT_FOUND = 404;
/** The version or the page that was asked for is older than the server's history. */
const GONE = 410;
/** Among other things, the answer to a version that is newer than the server's. */
const GATEWAY_TIMEOUT = 504;

export interface Named {
  /** As `referenceOf` gives it. */
  readonly reference: string;
}

/** What is kept of a collection, and who hears of its changes. */
export interface Mirror<Item extends Named> {
  readonly kind: string;
  /** Keeps only what is needed. Gives `old` itself if none of that has changed. */
  toItem(object: ApiObject, old: Item | undefined): Item;
  changed(old: Item | undefined, item: Item | undefined): void;
}

/** Hears whether the copy is being kept up to date. */
export interface Health {
  up(): void;
  down(error: Error): void;
}

export interface Source {
  readonly client: ApiClient;
  /** The collection under each version that may be served, the preferred one first. */
  readonly paths: readonly string[];
  readonly timing: Timing;
  readonly signal: AbortSignal;
}

/** Where a watch goes on from. */
interface Position {
  readonly path: string;
  readonly listedAtMs: number;
  version: string;
}

class EndedAtOnce extends Error {
  override message = 'the API server ends each watch at once';
}

/** Keeps a copy of one collection by list and watch. Whatever goes wrong, the last copy stays. */
export class Reflector<Item extends Named> {
  /** Never holds half a list. */
  items = new LargeMap<Item>();
  readonly #source: Source;
  readonly #mirror: Mirror<Item>;
  readonly #health: Health;
  #position: Position | undefined;
  #failuresInARow = 0;
  /** While this holds, a list that succeeds is no recovery. */
  #watchesFail = false;
  #pagesExpired = false;

  constructor(source: Source, mirror: Mirror<Item>, health: Health) {
    this.#source = source;
    this.#mirror = mirror;
    this.#health = health;
  }

  /** Runs until the signal is aborted. */
  async run(): Promise<void> {
    const { timing, signal } = this.#source;
    while (!signal.aborted) {
      try {
        if (!this.#position || performance.now() > this.#position.listedAtMs + timing.relistMs) await this.#list();
        await this.#watch(this.#position!);
        this.#failuresInARow = 0;
      } catch (error) {
        if (!signal.aborted) await timing.pause(backoffMs(timing, ++this.#failuresInARow, error), signal);
      }
    }
  }

  async #list(): Promise<void> {
    const { slowListMs } = this.#source.timing;
    const slow = setTimeout(
      () => this.#health.down(new Error(`the list has taken over ${slowListMs / 1000} s, and is still being read`)),
      slowListMs,
    );
    try {
      await this.#listServedVersion();
      this.#pagesExpired = false;
      if (!this.#watchesFail) this.#health.up();
    } catch (error) {
      // Pages that expired once may well do so again. Like client-go, ask for the whole list in one reply next time.
      this.#pagesExpired = !this.#pagesExpired && hasStatus(error, GONE);
      this.#health.down(error as Error);
      throw error;
    } finally {
      clearTimeout(slow);
    }
  }

  async #listServedVersion(): Promise<void> {
    const { paths } = this.#source;
    for (const path of paths) {
      try {
        return await this.#listAt(path);
      } catch (error) {
        if (!hasStatus(error, NOT_FOUND) || path === paths.at(-1)) throw error;
      }
    }
  }

  async #listAt(path: string): Promise<void> {
    const { client, timing, signal } = this.#source;
    const listed = new LargeMap<Item>();
    const keep = (object: ApiObject): void => {
      const item = this.#mirror.toItem(object, this.#itemFor(object));
      listed.set(item.reference, item);
    };
    const pagesAsked = new Set<string>();
    let page: ListMetadata | undefined;
    do {
      const token = page?.continue ?? '';
      if (pagesAsked.has(token)) throw new Error('the API server gives the same page again and again');
      pagesAsked.add(token);
      const query = new URLSearchParams({ limit: `${PAGE_SIZE}`, continue: token });
      if (this.#pagesExpired) query.delete('limit');
      page = await readPage(await client.open(`${path}?${query}`, timing.listMs, signal), keep);
    } while (page.continue);

    await inSlices(this.#replaceItems(listed));
    this.#position = { path, listedAtMs: performance.now(), version: page.resourceVersion };
  }

  /** Additions come before deletions, so that an address which has moved to a new Pod is never unknown. */
  *#replaceItems(listed: LargeMap<Item>): Steps {
    const before = this.items;
    this.items = listed;
    yield* forEachInSteps(listed.values(), (item) => {
      const old = before.get(item.reference);
      if (item !== old) this.#mirror.changed(old, item);
    });
    yield* forEachInSteps(before.values(), (old) => {
      if (!listed.get(old.reference)) this.#mirror.changed(old, undefined);
    });
  }

  async #watch(position: Position): Promise<void> {
    try {
      await this.#readWatch(position);
    } catch (error) {
      if (hasStatus(error, GONE, NOT_FOUND, GATEWAY_TIMEOUT)) this.#position = undefined;
      // Any watch may expire or be closed early. That is a fault only if it keeps happening.
      const routine = this.#failuresInARow === 0 && (hasStatus(error, GONE) || error instanceof EndedAtOnce);
      if (!routine) {
        this.#watchesFail = true;
        this.#health.down(error as Error);
      }
      throw error;
    }
  }

  async #readWatch(position: Position): Promise<void> {
    const { client, timing, signal } = this.#source;
    const query = new URLSearchParams({
      watch: '1',
      allowWatchBookmarks: 'true',
      resourceVersion: position.version,
      timeoutSeconds: `${Math.ceil(timing.watchMs / 1000)}`,
    });
    const reply = await client.open(`${position.path}?${query}`, (timing.watchMs * 4) / 3, signal);

    // A 200 proves nothing yet: most failures come as an event after it.
    let steady = false;
    const steadying = setTimeout(() => {
      steady = true;
      this.#watchesFail = false;
      this.#health.up();
    }, timing.steadyMs);
    const openedAtMs = performance.now();
    try {
      await readEvents(reply, ({ type, object }) => {
        if (type === 'ERROR') throw new ApiError(object);
        if (type !== 'BOOKMARK') this.#update(object, type === 'DELETED');
        position.version = object.metadata.resourceVersion!;
      });
    } finally {
      clearTimeout(steadying);
      // Even if it failed, a watch that lasted as long as the longest pause is no part of a tight loop.
      if (steady && performance.now() - openedAtMs >= timing.lastRetryMs) this.#failuresInARow = 0;
    }
    if (!steady) throw new EndedAtOnce();
  }

  #update(object: ApiObject, deleted: boolean): void {
    const old = this.#itemFor(object);
    const item = deleted ? undefined : this.#mirror.toItem(object, old);
    if (item === old) return;
    if (item) this.items.set(item.reference, item);
    else this.items.delete(old!.reference);
    this.#mirror.changed(old, item);
  }

  #itemFor(object: ApiObject): Item | undefined {
    return this.items.get(referenceOf(this.#mirror.kind, object));
  }
}
