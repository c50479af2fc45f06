import type { ConnectionOptions } from 'node:tls';
import slotOf from 'cluster-key-slot';
import type { RedisOptions } from 'ioredis';
import { MAX_KEYS_FOUND, storedPrefix } from '../key.js';
import { Unavailable } from '../store.js';
import { Cluster } from './cluster.js';
import { withDeadline } from './deadline.js';
import { RedisNode, type RedisObserver } from './node.js';
import type { Script } from './script.js';
import type { RedisTarget } from './url.js';

const DEFAULT_TIMEOUT_MS = 100;
const START_TIMEOUT_MS = 2000;

export interface RedisSettings {
  readonly target: RedisTarget;
  readonly keyPrefix?: string;
  readonly timeoutMs?: number;
  /** A private CA and a client certificate, for a target with TLS. */
  readonly tls?: ConnectionOptions;
}

function addressOf(
  { kind, endpoints, name, sentinel, tls }: RedisTarget,
  secure: ConnectionOptions = {},
): RedisOptions {
  if (kind === 'unix') return { path: name };
  if (kind !== 'sentinel') return { ...endpoints[0] };
  const credentials = { sentinelUsername: sentinel.username, sentinelPassword: sentinel.password };
  return {
    sentinels: [...endpoints],
    name,
    ...credentials,
    enableTLSForSentinelMode: tls,
    sentinelTLS: tls ? secure : undefined,
  };
}

/** Runs scripts on one Redis, a Sentinel's master or a Cluster: each at most once, and within a deadline. */
export class RedisLink {
  readonly prefix: string;
  readonly #timeoutMs: number;
  readonly #servers: RedisNode | Cluster;

  constructor({ target, keyPrefix, tls, timeoutMs = DEFAULT_TIMEOUT_MS }: RedisSettings, observer?: RedisObserver) {
    this.prefix = storedPrefix(keyPrefix);
    this.#timeoutMs = timeoutMs;
    const { username, password, db, endpoints } = target;
    const inCluster = target.kind === 'cluster';
    const connect = (address: RedisOptions): RedisNode =>
      new RedisNode({
        name: target.name ?? `${address.host}:${address.port}`,
        options: { ...address, username, password, db, tls: target.tls ? { ...tls } : undefined },
        probeKey: `${this.prefix}{weir}:probe`,
        inCluster,
        timeoutMs,
        observer,
      });
    this.#servers = inCluster
      ? new Cluster(endpoints, connect, (trouble) => observer?.redisChanged('cluster', trouble))
      : connect(addressOf(target, tls));
  }

  /** Resolves when Redis has answered, has failed to, or is taking long. Connecting goes on either way. */
  started(): Promise<void> {
    return withDeadline(this.#servers.firstAttempt, START_TIMEOUT_MS + this.#timeoutMs).catch(() => {});
  }

  get isCluster(): boolean {
    return this.#servers instanceof Cluster;
  }

  /** Keys of one slot can share a script. Outside a cluster, all can. */
  slotOf(key: string): number {
    return this.isCluster ? slotOf(key) : 0;
  }

  reaches(key: string): boolean {
    return (this.#servers instanceof Cluster ? this.#servers.ownerOf(key) : this.#servers)?.available ?? false;
  }

  /** Rejects with `Unavailable` in an outage. */
  run(script: Script, keys: string[], args: string[], timeoutMs: number = this.#timeoutMs): Promise<unknown> {
    return this.#servers.run(script, keys, args, timeoutMs);
  }

  /** Walks all keys, a few at a time, for counters whose subject holds this text. Servers that are down are left out. */
  async keysHolding(text: string): Promise<string[]> {
    const literal = (part: string): string => part.replace(/[\\*?[\]]/g, '\\$&');
    const pattern = `${literal(this.prefix)}{*${literal(text)}[,}]*`;
    const keys: string[] = [];
    for (const node of this.#servers instanceof Cluster ? this.#servers.masters : [this.#servers]) {
      for (
        let cursor = '0', first = true;
        node.available && (first || cursor !== '0') && keys.length < MAX_KEYS_FOUND;
        first = false
      ) {
        const [next, found] = await node.client.scan(cursor, 'MATCH', pattern, 'COUNT', 2000).catch(() => {
          throw new Unavailable('the connection was lost');
        });
        keys.push(...found.map((key) => key.slice(this.prefix.length)));
        cursor = next;
      }
    }
    return keys;
  }

  close(): void {
    this.#servers.close();
  }
}
