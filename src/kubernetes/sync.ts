import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { documentOf } from '../policy/document.js';
import { describeProblem, type Problem } from '../policy/problem.js';
import { sha256 } from '../request/request.js';
import type { Log } from '../telemetry/log.js';
import { ApiClient, ApiError } from './client.js';
import { type Manifest, toManifest } from './manifest.js';
import { DEFAULT_TIMING, type Mirror, Reflector, type Timing } from './reflector.js';
import { type Pod, type Service, toPod, toReplicaSetOwner, toService, type Workloads } from './workloads.js';

/** Lets the resources of one `kubectl apply` arrive together. */
const SETTLE_MS = 100;
const START_TIMEOUT_MS = 10_000;

const KINDS = {
  RateLimit: { plural: 'ratelimits', versions: ['specs.smi.nginx.com/v1alpha2', 'specs.smi.nginx.com/v1alpha1'] },
  HTTPRouteGroup: { plural: 'httproutegroups', versions: ['specs.smi-spec.io/v1alpha4', 'specs.smi-spec.io/v1alpha3'] },
} as const;

export interface SyncSettings {
  /** Without one, the Pod's own credentials. */
  readonly kubeconfig?: string;
  /** Without one, all of them. */
  readonly namespace?: string;
  readonly timing?: Timing;
}

/** Follows a cluster's RateLimits, HTTPRouteGroups and workloads. */
export class KubernetesSync {
  /** The collections that cannot be followed just now, and why. */
  readonly troubles = new Map<string, string>();
  readonly started: Promise<unknown>;
  readonly #client: ApiClient;
  readonly #settings: SyncSettings;
  readonly #log: Log;
  readonly #stopped = new AbortController();
  readonly #firstAttempts: Promise<void>[] = [];
  readonly #resources: Reflector<Manifest>[];
  /** What has been said of each version of a resource. */
  readonly #said = new WeakMap<Manifest, Set<string>>();
  #settling: NodeJS.Timeout | undefined;

  /** `resourcesChanged` hears of RateLimits and HTTPRouteGroups. A workload only changes the index. */
  constructor(
    settings: SyncSettings,
    workloads: Workloads,
    log: Log,
    resourcesChanged: (manifests: Manifest[]) => void,
  ) {
    this.#client = new ApiClient(settings.kubeconfig);
    this.#settings = settings;
    this.#log = log;
    setMaxListeners(0, this.#stopped.signal);
    let announced = false;
    const announce = (): void => {
      announced = true;
      this.#settling = undefined;
      resourcesChanged(this.#resources.flatMap(({ items }) => [...items.values()]));
    };
    const changed = (): void => {
      if (announced) this.#settling ??= setTimeout(announce, SETTLE_MS);
    };

    this.#resources = (['RateLimit', 'HTTPRouteGroup'] as const).map((kind) =>
      this.#follow(KINDS[kind].plural, KINDS[kind].versions, (object) => toManifest(kind, documentOf(object)), changed),
    );
    this.#follow<Pod>('pods', ['v1'], toPod, (_key, old, pod) => workloads.podChanged(old, pod));
    this.#follow<Service>('services', ['v1'], toService, (_key, old, service) =>
      workloads.serviceChanged(old, service),
    );
    this.#follow('replicasets', ['apps/v1'], toReplicaSetOwner, (key, _old, owner) =>
      workloads.replicaSetChanged(key, owner),
    );
    this.started = Promise.race([
      Promise.all(this.#firstAttempts),
      sleep(START_TIMEOUT_MS, undefined, { ref: false }),
    ]).then(announce);
  }

  /** Says once why a resource is not enforced: in the log, and as an Event on it. */
  warn(manifest: Manifest, problem: Problem): void {
    const { kind, namespace, name, uid } = manifest;
    const message = describeProblem(problem).slice(0, 1000);
    const said = this.#said.get(manifest) ?? new Set();
    if (said.has(message)) return;
    this.#said.set(manifest, said.add(message));
    this.#log.warn({ kind, namespace, name }, `Not enforced: ${message}`);
    if (!uid) return;

    const now = new Date().toISOString();
    const event = {
      // Every replica gives it the same name, so there is one.
      metadata: { name: `${name.slice(0, 200).replace(/[.-]+$/, '')}.${sha256(uid + message).slice(0, 16)}` },
      involvedObject: { apiVersion: KINDS[kind].versions[0], kind, namespace, name, uid },
      type: 'Warning',
      reason: 'NotEnforced',
      message,
      source: { component: 'weir' },
      count: 1,
      firstTimestamp: now,
      lastTimestamp: now,
    };
    this.#client
      .open(`/api/v1/namespaces/${namespace}/events`, DEFAULT_TIMING.listMs, this.#stopped.signal, event)
      .then(
        (response) => response.on('error', () => {}).resume(),
        (error: Error) =>
          (error as ApiError).status === 409 || this.#log.warn(`Could not create an Event: ${error.message}`),
      );
  }

  close(): void {
    clearTimeout(this.#settling);
    this.#stopped.abort();
  }

  #follow<Item>(
    plural: string,
    versions: readonly string[],
    toItem: Mirror<Item>['toItem'],
    changed: Mirror<Item>['changed'],
  ): Reflector<Item> {
    const { namespace, timing = DEFAULT_TIMING } = this.#settings;
    const scope = namespace ? `/namespaces/${encodeURIComponent(namespace)}` : '';
    const paths = versions.map((version) => `/${version === 'v1' ? 'api' : 'apis'}/${version}${scope}/${plural}`);
    let attempted: () => void;
    this.#firstAttempts.push(
      new Promise((resolve) => {
        attempted = resolve;
      }),
    );
    const tried = (error?: Error): void => {
      attempted();
      if (!error) return void (this.troubles.delete(plural) && this.#log.info(`Following ${plural} again`));
      const trouble =
        error instanceof ApiError && error.status === 404
          ? 'the API server has no such kind; is its CRD installed?'
          : error.message;
      if (this.troubles.get(plural) !== trouble)
        this.#log.warn(`Cannot follow ${plural}, so the last known stay in force: ${trouble}`);
      this.troubles.set(plural, trouble);
    };
    const reflector = new Reflector(this.#client, { paths, toItem, changed, tried }, timing, this.#stopped.signal);
    reflector.run();
    return reflector;
  }
}
