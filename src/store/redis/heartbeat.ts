import { randomUUID } from 'node:crypto';
import type { RedisLink } from './link.js';
import { loadScript } from './script.js';

const HEARTBEAT = loadScript('heartbeat');
const INTERVAL_MS = 1000;
const LIFETIME_MS = 5000;
const REMEMBERED_BEATS = 3;

/** Counts the processes that share a Redis, so that in an outage each knows its share. */
export class Heartbeat {
  readonly #link: RedisLink;
  readonly #id = randomUUID();
  readonly #timer = setInterval(() => this.beat(), INTERVAL_MS).unref();
  #counts = [1];

  constructor(link: RedisLink) {
    this.#link = link;
  }

  /** The highest recent count: just after an outage, the others have not all been heard from. */
  get processes(): number {
    return Math.max(...this.#counts);
  }

  async beat(lifetimeMs: number = LIFETIME_MS): Promise<void> {
    const count = await this.#link
      .run(HEARTBEAT, [`${this.#link.prefix}{weir}:processes`], [this.#id, `${lifetimeMs}`])
      .catch(() => 0);
    if (count) this.#counts = [count as number, ...this.#counts].slice(0, REMEMBERED_BEATS);
  }

  leave(): Promise<void> {
    clearInterval(this.#timer);
    return this.beat(0);
  }
}
