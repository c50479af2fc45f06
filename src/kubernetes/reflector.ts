import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { type ApiClient, ApiError } from './client.js';
import { type ApiObject, keyOf } from './objects.js';

const PAGE_SIZE = 500;
const GONE = 410;
/** A watch from a version that etcd lost in a restore hears nothing, so now and then the list is read anew. */
const RELIST_MS = 30 * 60_000;

export interface Timing {
  /** How long the server is asked to keep a watch. One that outlasts this by a third is dead. */
  readonly watchMs: number;
  readonly listMs: number;
  readonly firstRetryMs: number;
  readonly lastRetryMs: number;
}

export const DEFAULT_TIMING: Timing = { watchMs: 30_000, listMs: 60_000, firstRetryMs: 250, lastRetryMs: 10_000 };

export interface Mirror<Item> {
  /** The collection under each version that may be served, the preferred one first. */
  readonly paths: readonly string[];
  /** Keeps only what is needed. */
  toItem(object: ApiObject): Item;
  changed(key: string, old: Item | undefined, item: Item | undefined): void;
  /** Hears of each failure, and with nothing, of each success. */
  tried(error?: Error): void;
}

interface Page {
  readonly metadata: { readonly resourceVersion: string; readonly continue?: string };
  readonly items: readonly ApiObject[] | null;
}

/** Keeps a copy of one collection by list and watch. Whatever goes wrong, the last copy stays. */
export class Reflector<Item> {
  items = new Map<string, Item>();
  readonly #client: ApiClient;
  readonly #mirror: Mirror<Item>;
  readonly #timing: Timing;
  readonly #signal: AbortSignal;
  #position: { readonly path: string; readonly listed: number; version: string } | undefined;

  constructor(client: ApiClient, mirror: Mirror<Item>, timing: Timing, signal: AbortSignal) {
    this.#client = client;
    this.#mirror = mirror;
    this.#timing = timing;
    this.#signal = signal;
  }

  /** Runs until the signal is aborted. */
  async run(): Promise<void> {
    const { firstRetryMs, lastRetryMs } = this.#timing;
    for (let failures = 0; !this.#signal.aborted; ) {
      const started = performance.now();
      try {
        if (!this.#position || started > this.#position.listed + RELIST_MS) await this.#list();
        await this.#watch(this.#position!);
      } catch (error) {
        const status = error instanceof ApiError ? error.status : 0;
        if ([GONE, 404, 504].includes(status)) this.#position = undefined;
        if (status !== GONE && !this.#signal.aborted) this.#mirror.tried(error as Error);
      }
      // A watch that ends at once is a failure too, whatever it says.
      failures = performance.now() - started > 4 * firstRetryMs ? 0 : failures + 1;
      const backoffMs =
        failures && Math.min(lastRetryMs, firstRetryMs * 2 ** (failures - 1)) * (0.5 + Math.random() / 2);
      await sleep(backoffMs, undefined, { signal: this.#signal }).catch(() => {});
    }
  }

  async #list(): Promise<void> {
    for (const path of this.#mirror.paths) {
      try {
        return await this.#listAt(path);
      } catch (error) {
        if (!(error instanceof ApiError && error.status === 404) || path === this.#mirror.paths.at(-1)) throw error;
      }
    }
  }

  async #listAt(path: string): Promise<void> {
    const listed = new Map<string, Item>();
    let page: Page | undefined;
    do {
      const query = new URLSearchParams({ limit: `${PAGE_SIZE}`, continue: page?.metadata.continue ?? '' });
      page = (await json(await this.#client.open(`${path}?${query}`, this.#timing.listMs, this.#signal))) as Page;
      if (!page.metadata?.resourceVersion || page.items === undefined) throw new Error('the reply is not a list');
      for (const object of page.items ?? []) listed.set(keyOf(object), this.#mirror.toItem(object));
    } while (page.metadata.continue);

    for (const key of this.items.keys()) if (!listed.has(key)) this.#set(key, undefined);
    for (const [key, item] of listed) this.#set(key, item);
    this.#position = { path, listed: performance.now(), version: page.metadata.resourceVersion };
    this.#mirror.tried();
  }

  async #watch(position: { readonly path: string; version: string }): Promise<void> {
    const { watchMs } = this.#timing;
    const timeoutSeconds = `${Math.ceil(watchMs / 1000)}`;
    const query = new URLSearchParams({
      watch: '1',
      allowWatchBookmarks: 'true',
      resourceVersion: position.version,
      timeoutSeconds,
    });
    const response = await this.#client.open(`${position.path}?${query}`, (watchMs * 4) / 3, this.#signal);
    this.#mirror.tried();
    let unfinished = '';
    for await (const chunk of response) {
      const lines = (unfinished + chunk).split('\n');
      unfinished = lines.pop()!;
      for (const { type, object } of lines.filter(Boolean).map((line) => JSON.parse(line))) {
        if (type === 'ERROR') throw new ApiError(object.code, object.message);
        if (type !== 'BOOKMARK') this.#set(keyOf(object), type === 'DELETED' ? undefined : this.#mirror.toItem(object));
        position.version = object.metadata.resourceVersion;
      }
    }
  }

  #set(key: string, item: Item | undefined): void {
    const old = this.items.get(key);
    if (item === old) return;
    if (item === undefined) this.items.delete(key);
    else this.items.set(key, item);
    this.#mirror.changed(key, old, item);
  }
}
