import type { Admin } from '../admin/admin.js';
import { Backups } from '../admin/backups.js';
import { DescriptorCounters } from '../admin/descriptors.js';
import { Entries } from '../admin/entries.js';
import { RuleEditor } from '../admin/rules.js';
import { applySetting } from '../admin/settings.js';
import { isRuleEntry, StoredRules } from '../admin/stored-rules.js';
import { SubjectEditor } from '../admin/subjects.js';
import { memoryTallies, redisTallies } from '../admin/tallies.js';
import { Traffic } from '../admin/traffic.js';
import type { StatusView } from '../admin/views.js';
import { Checks } from '../api/checks.js';
import { oneAtATime } from '../background/one-at-a-time.js';
import { Engine } from '../engine/engine.js';
import { type EngineObserver, observeAll } from '../engine/observer.js';
import { DomainService } from '../envoy/domain-service.js';
import { DEFAULT_SWITCHES, type Switches } from '../envoy/switches.js';
import type { XdsSettings } from '../envoy/xds/settings.js';
import type { Subscription } from '../envoy/xds/subscription.js';
import type { KubernetesSync, SyncSettings } from '../kubernetes/sync.js';
import type { Keeper } from '../policy/watch.js';
import { redisBoard } from '../protection/board.js';
import { EXCHANGE_MS, Protection } from '../protection/protection.js';
import { DEFAULT_MAX_KEYS, MemoryStore } from '../store/memory/memory-store.js';
import type { RedisSettings } from '../store/redis/link.js';
import { type Log, throttled } from '../telemetry/log.js';
import type { Metrics } from '../telemetry/metrics.js';
import { VERSION } from '../version.js';
import type { Snapshot } from './configuration.js';
import { Enforcer } from './enforcer.js';
import { type PolicyOrigin, PolicySource } from './policy-source.js';
import { addRatelimitMetrics } from './ratelimit-metrics.js';
import { addReadouts } from './readouts.js';
import { SharedStore } from './shared-store.js';
import { budgetReporter, ignoredHeaderReporter } from './warnings.js';
import type { XdsWiring } from './xds-source.js';

export interface RuntimeSettings {
  readonly policy: PolicyOrigin;
  readonly keeper?: Keeper<Snapshot>;
  readonly switches?: Switches;
  readonly redis?: RedisSettings;
  readonly maxKeys?: number;
  /** How many processes share Redis, until it has been reached and can tell. */
  readonly expectedProcesses?: number;
  readonly log: Log;
  readonly metrics?: Metrics;
  /** Hears of every decision, as the metrics do. */
  readonly tracer?: EngineObserver;
}

/** Every source of rules, a store and an engine, wired together for the service and for the library. */
export class Runtime {
  readonly checks: Checks;
  readonly domains: DomainService;
  readonly admin: Admin;
  /** Settles once Redis has answered, or has had its chance to. */
  readonly started: Promise<void>;
  /** Reads the policy files again. It never rejects: a refusal is logged. */
  readonly reload = oneAtATime(() => this.#reload());
  readonly #settings: RuntimeSettings;
  readonly #files: PolicySource;
  readonly #shared: SharedStore | undefined;
  readonly #entries: Entries;
  readonly #protection: Protection;
  readonly #exchanging: NodeJS.Timeout;
  readonly #enforcer: Enforcer;
  #cluster: KubernetesSync | undefined;
  #xds: Subscription | undefined;

  constructor(settings: RuntimeSettings) {
    const {
      switches = DEFAULT_SWITCHES,
      redis,
      maxKeys = DEFAULT_MAX_KEYS,
      expectedProcesses = 1,
      log,
      metrics,
    } = settings;
    this.#settings = settings;
    const files = new PolicySource(settings.policy, switches, log, this.reload, settings.keeper);
    this.#files = files;
    this.#shared = redis && new SharedStore(redis, { maxKeys, expectedProcesses }, log, metrics);
    const link = this.#shared?.link;
    const memory = new MemoryStore(Date.now, maxKeys);
    const traffic = new Traffic(link ? redisTallies(link) : memoryTallies());
    const engine = new Engine(
      files.current.policy,
      this.#shared?.store ?? memory,
      observeAll(observeAll(traffic, metrics), settings.tracer),
    );
    engine.budgetObserver = budgetReporter(log, metrics);
    engine.storeClock = () => this.#shared?.clock.now() ?? Date.now();
    this.checks = new Checks(engine, ignoredHeaderReporter(log, metrics));
    this.domains = new DomainService(engine, switches);

    const reportFault = throttled<Error>((err) =>
      log.error({ err }, 'Could not exchange state with the other replicas'),
    );
    const entryChanged = (name: string): void => {
      if (isRuleEntry(name)) this.#enforcer.update().catch(reportFault);
      else applySetting(engine.settingsTable, this.#entries, name);
    };
    this.#entries = new Entries(link, entryChanged, reportFault);
    this.#enforcer = new Enforcer(
      () => files.current,
      new StoredRules(this.#entries, log),
      ({ policy, domains, ruleNames, filesDigest }) => {
        if (this.#shared) this.#shared.policy = filesDigest;
        engine.policy = policy;
        this.domains.domains = domains;
        metrics?.keepRules(ruleNames);
      },
    );
    this.#protection = new Protection(link && redisBoard(link), log);
    engine.protector = this.#protection;
    this.#exchanging = setInterval(
      () => this.#protection.exchange(engine.policy).catch(reportFault),
      EXCHANGE_MS,
    ).unref();

    this.admin = {
      traffic,
      rules: new RuleEditor(this.#entries, () => this.#enforcer.settled(), log),
      subjects: new SubjectEditor(this.#entries, engine, (part) => (link ?? memory).keysHolding(part), log),
      descriptors: new DescriptorCounters(engine, this.domains, log),
      backups: new Backups(this.#entries, engine.settingsTable, () => this.#enforcer.settled(), log),
      status: () => this.#status(),
    };
    if (metrics) addReadouts(metrics, this.admin.status);
    if (metrics) addRatelimitMetrics(metrics, this.domains.statistics, log);
    if (!switches.isStreamed) this.domains.statistics.events.config_load_success++;
    metrics?.gauge(
      'weir_admin_rules_rejected',
      'Admin rules that do not fit the policy files, and so are not in force.',
      () => this.#enforcer.current.rejectedAdminRules,
    );
    this.started = this.#start();
  }

  get ruleCount(): number {
    return this.#enforcer.current.ruleNames.size;
  }

  /** Adds a cluster's RateLimits to the policy. Resolves once they are in force, or have had their chance to be. */
  async followCluster(settings: SyncSettings): Promise<void> {
    const { log, metrics } = this.#settings;
    // Imported late: the Kubernetes client takes a second to load.
    const { KubernetesSync } = await import('../kubernetes/sync.js');
    const enforcer = this.#enforcer;
    const sync: KubernetesSync = new KubernetesSync(settings, enforcer.workloads, log, (manifests) => {
      enforcer.cluster = { manifests, reject: (manifest, problem) => sync.warn(manifest, problem) };
      return enforcer.update();
    });
    this.#cluster = sync;
    metrics?.gauge(
      'weir_kubernetes_watches_down',
      'Kinds of resource that cannot be followed.',
      () => sync.troubles.size,
    );
    metrics?.gauge(
      'weir_kubernetes_rejected_resources',
      'Resources that are invalid or in conflict.',
      () => enforcer.current.rejectedResources.size,
    );
    await sync.started;
  }

  /** Takes the domains from an xDS server. It does not wait for the first of them. */
  async followXds(settings: XdsSettings, keeper?: XdsWiring['keeper']): Promise<void> {
    const { log, metrics } = this.#settings;
    const { subscribe } = await import('./xds-source.js');
    this.#xds = await subscribe(settings, { service: this.domains, enforcer: this.#enforcer, log, metrics, keeper });
  }

  async close(): Promise<void> {
    this.#xds?.close();
    this.#cluster?.close();
    this.#files.close();
    clearInterval(this.#exchanging);
    this.#entries.close();
    await this.admin.traffic.close();
    await this.#shared?.close();
  }

  #status(): StatusView {
    const { services, signals } = this.checks.engine.policy;
    return {
      version: VERSION,
      store: this.#shared?.status() ?? { kind: 'memory', processes: 1, pendingWriteBack: 0, troubles: [] },
      policy: { rules: this.ruleCount, stale: this.#files.stale || this.#xds?.state.refusal !== undefined },
      xds: this.#xds?.state,
      services: services.map(({ name, shadow }) => {
        const { share, state } = this.#protection.standingOf(name);
        return { name, shadow, admittedShare: share, state };
      }),
      signals: signals.map(({ name, factor }) => ({ name, multiply: factor, raised: this.#protection.isRaised(name) })),
    };
  }

  async #start(): Promise<void> {
    await this.#shared?.start();
    await this.#entries.poll();
    await this.#enforcer.update();
  }

  async #reload(): Promise<void> {
    const { log, metrics } = this.#settings;
    const { events } = this.domains.statistics;
    try {
      await this.#files.reread();
      await this.#enforcer.update();
      events.config_load_success++;
      metrics?.reloads.inc({ result: 'success' });
      log.info({ rules: this.ruleCount }, 'Reloaded the policy');
    } catch (error) {
      events.config_load_error++;
      metrics?.reloads.inc({ result: 'failure' });
      log.error(`Kept the old policy, because the new one has problems:\n${(error as Error).message}`);
    }
  }
}
