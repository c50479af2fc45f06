import { Redis } from 'ioredis';
import type { Script } from './script.js';

const FORMAT_VERSION = 1;

export const storedPrefix = (keyPrefix = 'weir:'): string => `${keyPrefix}${FORMAT_VERSION}:`;

export interface RedisSettings {
  readonly url: string;
  readonly keyPrefix?: string;
}

export interface RedisObserver {
  redisAnswered(seconds: number): void;
  redisFailed(error: Error): void;
}

/** Runs scripts on Redis, each at most once. */
export class RedisLink {
  readonly prefix: string;
  readonly #client: Redis;
  readonly #observer: RedisObserver | undefined;

  constructor(settings: RedisSettings, observer?: RedisObserver) {
    this.prefix = storedPrefix(settings.keyPrefix);
    this.#observer = observer;
    this.#client = new Redis(settings.url, {
      lazyConnect: true,
      enableOfflineQueue: false,
      autoResendUnfulfilledCommands: false,
      maxRetriesPerRequest: 0,
    });
    this.#client.on('error', (error) => observer?.redisFailed(error));
  }

  connect(): Promise<void> {
    return this.#client.connect();
  }

  async run(script: Script, keys: string[], args: string[]): Promise<unknown> {
    const started = performance.now();
    const reply = await this.#client.call('evalsha', [script.sha, keys.length, ...keys, ...args]).catch((error) => {
      if (!error.message.startsWith('NOSCRIPT')) throw error;
      return this.#client.call('eval', [script.text, keys.length, ...keys, ...args]);
    });
    this.#observer?.redisAnswered((performance.now() - started) / 1000);
    return reply;
  }

  close(): void {
    this.#client.disconnect();
  }
}
