import type { Admin } from './admin/admin.js';
import { Entries } from './admin/entries.js';
import { isRuleEntry, RuleEditor, withAdminRules } from './admin/rules.js';
import { applySetting, SubjectEditor } from './admin/subjects.js';
import { memoryTallies, redisTallies } from './admin/tallies.js';
import { Traffic } from './admin/traffic.js';
import type { StatusView } from './admin/views.js';
import { Checks } from './api/checks.js';
import { type Configuration, compileConfiguration, ruleNames } from './configuration.js';
import { Engine } from './engine/engine.js';
import { observeAll } from './engine/observer.js';
import { DomainService } from './envoy/domain-service.js';
import { STATISTICS } from './envoy/statistics.js';
import { DEFAULT_SWITCHES, type Switches } from './envoy/switches.js';
import type { Manifest } from './kubernetes/manifest.js';
import { SmiRules } from './kubernetes/rules.js';
import type { KubernetesSync, SyncSettings } from './kubernetes/sync.js';
import { Workloads } from './kubernetes/workloads.js';
import { documentOf } from './policy/document.js';
import { policyFiles, readDocuments } from './policy/files.js';
import { withRules } from './policy/policy.js';
import { describeProblem } from './policy/problem.js';
import { watchFiles } from './policy/watch.js';
import { redisBoard } from './protection/board.js';
import { EXCHANGE_MS, Protection } from './protection/protection.js';
import { SharedStore } from './shared-store.js';
import { DEFAULT_MAX_KEYS, MemoryStore } from './store/memory/memory-store.js';
import type { RedisSettings } from './store/redis/link.js';
import { type Log, throttled } from './telemetry/log.js';
import type { Metrics } from './telemetry/metrics.js';
import { VERSION } from './version.js';

interface PolicyPaths {
  readonly paths: readonly string[];
  readonly listFiles?: (path: string) => string[];
}

export interface RuntimeSettings {
  /** Files and directories, which are watched; or the policy itself. */
  readonly policy: PolicyPaths | { readonly value: object };
  readonly switches?: Switches;
  readonly redis?: RedisSettings;
  readonly maxKeys?: number;
  readonly log: Log;
  readonly metrics?: Metrics;
}

/** A policy, a store and an engine, wired together for the service and for the library. */
export class Runtime {
  readonly checks: Checks;
  readonly domains: DomainService;
  readonly admin: Admin;
  /** Settles once Redis has answered, or has had its chance to. */
  readonly started: Promise<void>;
  ruleCount = 0;
  readonly #settings: RuntimeSettings;
  readonly #shared: SharedStore | undefined;
  readonly #stopWatching: (() => void) | undefined;
  readonly #workloads = new Workloads();
  readonly #entries: Entries;
  #files: Configuration;
  readonly #exchanging: NodeJS.Timeout;
  #stopWatchingRanges: (() => void) | undefined;
  #stale = false;
  #cluster: { sync: KubernetesSync; manifests: Manifest[] } | undefined;
  #rejected = new Set<Manifest>();

  constructor(settings: RuntimeSettings) {
    const { policy: source, switches = DEFAULT_SWITCHES, redis, maxKeys = DEFAULT_MAX_KEYS, log, metrics } = settings;
    this.#settings = settings;
    // Watched from before the first read, so that no edit falls between the two.
    if ('paths' in source) {
      this.#stopWatching = watchFiles(
        () => source.paths.flatMap(source.listFiles ?? policyFiles),
        () => this.reload(),
      );
    }
    try {
      this.#files = this.#read();
    } catch (error) {
      this.#stopWatching?.();
      throw error;
    }
    this.#shared = redis && new SharedStore(redis, maxKeys, log, metrics);
    const link = this.#shared?.link;
    const memory = new MemoryStore(Date.now, maxKeys);
    const traffic = new Traffic(link ? redisTallies(link) : memoryTallies());
    const engine = new Engine(this.#files.policy, this.#shared?.store ?? memory, observeAll(traffic, metrics));
    const reportFault = throttled<Error>((err) =>
      log.error({ err }, 'Could not exchange state with the other replicas'),
    );
    this.#entries = new Entries(link, (names) => this.#entriesChanged(names), reportFault);
    const protection = new Protection(link && redisBoard(link));
    engine.protector = protection;
    this.#exchanging = setInterval(() => protection.exchange(engine.policy).catch(reportFault), EXCHANGE_MS).unref();
    const services = (): StatusView['services'] =>
      engine.policy.services.map(({ name, shadow }) => ({ name, shadow, admittedShare: protection.shareOf(name) }));
    const signals = (): StatusView['signals'] =>
      engine.policy.signals.map(({ name, factor }) => ({ name, multiply: factor, raised: protection.isRaised(name) }));
    metrics?.gauges('weir_admitted_share', "The part of a service's load that is admitted.", 'service', () =>
      services().map(({ name, admittedShare }) => [name, admittedShare]),
    );
    metrics?.gauges('weir_signal_raised', '1 while a signal tightens its rules.', 'signal', () =>
      signals().map(({ name, raised }) => [name, Number(raised)]),
    );
    this.admin = {
      traffic,
      rules: new RuleEditor(
        this.#entries,
        () => ({ files: this.#files.native, policy: engine.policy, domains: this.#files.domains }),
        log,
      ),
      subjects: new SubjectEditor(this.#entries, engine, (part) => (link ?? memory).keysHolding(part), log),
      status: () => ({
        version: VERSION,
        store: this.#shared?.status() ?? { kind: 'memory', processes: 1, pendingWriteBack: 0, troubles: [] },
        policy: { rules: this.ruleCount, stale: this.#stale },
        services: services(),
        signals: signals(),
      }),
    };
    this.checks = new Checks(engine);
    this.domains = new DomainService(engine, switches);
    for (const statistic of STATISTICS) {
      metrics?.counter(
        `ratelimit_service_rate_limit_${statistic}`,
        "As envoyproxy/ratelimit's.",
        ['domain', 'key1', 'key2'],
        (add) => this.domains.statistics.list(statistic, add),
      );
    }
    this.#enforce();
    this.started = this.#shared?.start().then(() => this.#entries.sync()) ?? Promise.resolve();
  }

  /** A policy with any problem is refused whole, and the one in force stays. */
  reload(): void {
    const { log, metrics } = this.#settings;
    try {
      this.#files = this.#read();
      this.#enforce();
      this.#stale = false;
      metrics?.reloaded('success');
      log.info({ rules: this.ruleCount }, 'Reloaded the policy');
    } catch (error) {
      this.#stale = true;
      metrics?.reloaded('failure');
      log.error(`Kept the old policy, because the new one has problems:\n${(error as Error).message}`);
    }
  }

  /** Adds a cluster's RateLimits to the policy. Resolves once they are in force, or have had their chance to be. */
  async followCluster(settings: SyncSettings): Promise<void> {
    const { log, metrics } = this.#settings;
    // Imported late: the Kubernetes client takes a second to load.
    const { KubernetesSync } = await import('./kubernetes/sync.js');
    const sync = new KubernetesSync(settings, this.#workloads, log, (manifests) => {
      this.#cluster = { sync, manifests };
      this.#enforce();
    });
    this.#cluster = { sync, manifests: [] };
    metrics?.gauge(
      'weir_kubernetes_watches_down',
      'Kinds of resource that cannot be followed.',
      () => sync.troubles.size,
    );
    metrics?.gauge(
      'weir_kubernetes_rejected_resources',
      'Resources that are invalid or in conflict.',
      () => this.#rejected.size,
    );
    await sync.started;
  }

  async close(): Promise<void> {
    this.#cluster?.sync.close();
    this.#stopWatching?.();
    this.#stopWatchingRanges?.();
    clearInterval(this.#exchanging);
    this.#entries.close();
    await this.admin.traffic.close();
    await this.#shared?.close();
  }

  #read(): Configuration {
    const { policy: source, switches, log } = this.#settings;
    const documents = 'paths' in source ? readDocuments(source.paths, source.listFiles) : [documentOf(source.value)];
    const configuration = compileConfiguration(documents, switches);
    for (const warning of configuration.warnings) log.warn(describeProblem(warning));
    const rangeFiles = [...configuration.native.rangeFiles.values()].map(({ path }) => path);
    this.#stopWatchingRanges?.();
    this.#stopWatchingRanges =
      rangeFiles.length > 0
        ? watchFiles(
            () => rangeFiles,
            () => this.reload(),
          )
        : undefined;
    return configuration;
  }

  #entriesChanged(names: string[]): void {
    for (const name of names) if (!isRuleEntry(name)) applySetting(this.checks.engine.exceptions, this.#entries, name);
    if (names.some(isRuleEntry)) this.#enforce();
  }

  #enforce(): void {
    const { native, manifests, domains } = this.#files;
    this.#rejected = new Set();
    const smi = new SmiRules(
      [...manifests, ...(this.#cluster?.manifests ?? [])],
      this.#workloads,
      (manifest, problem) => {
        this.#rejected.add(manifest);
        this.#cluster?.sync.warn(manifest, problem);
      },
    );
    this.checks.engine.policy = withRules(withAdminRules(native, this.#entries, this.#settings.log), smi);
    this.domains.domains = domains;
    const names = ruleNames(this.checks.engine.policy, domains);
    this.ruleCount = names.size;
    this.#settings.metrics?.rulesChanged(names);
  }
}
