import { randomUUID } from 'node:crypto';
import type { RedisLink } from '../store/redis/link.js';
import { loadScript, type Script } from '../store/redis/script.js';
import { Unavailable } from '../store/store.js';
import { type Entry, lapseOf, toStored } from './entry.js';

const READ = loadScript('entries-witness', 'entries-read');
const WRITE = loadScript('entries-witness', 'entries-write');
const TIMEOUT_MS = 2000;

/** A page is encoded and sent in one step, during which checks wait. */
export const PAGE_SIZE = 100;

export class LostEntries extends Unavailable {
  constructor() {
    super('it has lost data, which is being put back');
  }
}

/** `condition` is as in `lua/entries-write.lua`. */
export type Write = readonly [name: string, entry: Entry, condition: string];

/** The admin API's entries in Redis. Each call throws `LostEntries` if Redis no longer has all that this process has seen. */
export class EntryStore {
  readonly #link: RedisLink;
  readonly #keys: string[];
  #witness = 0;

  constructor(link: RedisLink) {
    this.#link = link;
    this.#keys = ['entries', 'order', 'lapses', `witness:${randomUUID()}`].map(
      (part) => `${link.prefix}{admin}:${part}`,
    );
  }

  read(position: number): Promise<[name: string, position: string, stored: string][]> {
    return this.#run(READ, [`${position}`, `${PAGE_SIZE}`]);
  }

  /** Gives each entry's revision, or 0 where its condition did not hold. */
  async write(writes: readonly Write[]): Promise<number[]> {
    const args = writes.flatMap(([name, entry, condition]) => {
      const lapse = lapseOf(entry);
      return [name, toStored(entry), lapse === Infinity ? '' : `${lapse}`, condition];
    });
    return (await this.#run<string>(WRITE, args)).map(Number);
  }

  /** Takes Redis as it now is, so that what it has lost can be written again. */
  acceptLoss(): void {
    this.#witness = 0;
  }

  async #run<Item>(script: Script, args: string[]): Promise<Item[]> {
    const [witness, ...items] = (await this.#link.run(
      script,
      this.#keys,
      [`${this.#witness}`, ...args],
      TIMEOUT_MS,
    )) as [number, ...Item[]];
    if (witness < 0) throw new LostEntries();
    this.#witness = Math.max(this.#witness, witness);
    return items;
  }
}
