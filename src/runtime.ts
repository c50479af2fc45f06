import { Checks } from './api/checks.js';
import { Engine } from './engine/engine.js';
import { compilePolicy } from './policy/compile.js';
import { documentOf } from './policy/document.js';
import { policyFiles, readDocuments } from './policy/files.js';
import type { Policy } from './policy/policy.js';
import { watchFiles } from './policy/watch.js';
import { SharedStore } from './shared-store.js';
import { DEFAULT_MAX_KEYS, MemoryStore } from './store/memory/memory-store.js';
import type { RedisSettings } from './store/redis/link.js';
import type { Log } from './telemetry/log.js';
import type { Metrics } from './telemetry/metrics.js';

export interface RuntimeSettings {
  /** Files and directories, which are watched; or the policy itself. */
  readonly policy: { readonly paths: readonly string[] } | { readonly value: object };
  readonly redis?: RedisSettings;
  readonly maxKeys?: number;
  readonly log: Log;
  readonly metrics?: Metrics;
}

/** A policy, a store and an engine, wired together for the service and for the library. */
export class Runtime {
  readonly checks: Checks;
  /** Settles once Redis has answered, or has had its chance to. */
  readonly started: Promise<void>;
  readonly #settings: RuntimeSettings;
  readonly #shared: SharedStore | undefined;
  readonly #stopWatching: (() => void) | undefined;

  constructor(settings: RuntimeSettings) {
    const { policy: source, redis, maxKeys = DEFAULT_MAX_KEYS, log, metrics } = settings;
    this.#settings = settings;
    // Watched from before the first read, so that no edit falls between the two.
    if ('paths' in source)
      this.#stopWatching = watchFiles(
        () => source.paths.flatMap(policyFiles),
        () => this.reload(),
      );
    try {
      const policy = this.#load();
      this.#shared = redis && new SharedStore(redis, maxKeys, log, metrics);
      this.checks = new Checks(new Engine(policy, this.#shared?.store ?? new MemoryStore(Date.now, maxKeys), metrics));
    } catch (error) {
      this.#stopWatching?.();
      throw error;
    }
    this.started = this.#shared?.start() ?? Promise.resolve();
  }

  /** A policy with any problem is refused whole, and the one in force stays. */
  reload(): void {
    const { log, metrics } = this.#settings;
    try {
      this.checks.engine.policy = this.#load();
      metrics?.reloaded('success');
      log.info({ rules: this.checks.engine.policy.rules.length }, 'Reloaded the policy');
    } catch (error) {
      metrics?.reloaded('failure');
      log.error(`Kept the old policy, because the new one has problems:\n${(error as Error).message}`);
    }
  }

  async close(): Promise<void> {
    this.#stopWatching?.();
    await this.#shared?.close();
  }

  #load(): Policy {
    const { policy: source, metrics } = this.#settings;
    const policy = compilePolicy('paths' in source ? readDocuments(source.paths) : [documentOf(source.value)]);
    metrics?.policyChanged(policy);
    return policy;
  }
}
