import type { StatusView } from '../admin/views.js';
import { KnownDenials } from '../engine/known-denials.js';
import { FailoverStore } from '../store/failover/failover-store.js';
import { DEFAULT_KEY_PREFIX } from '../store/key.js';
import { Heartbeat } from '../store/redis/heartbeat.js';
import { RedisLink, type RedisSettings } from '../store/redis/link.js';
import { RedisStore } from '../store/redis/redis-store.js';
import { RemoteClock } from '../store/remote-clock.js';
import { SpanningStore } from '../store/spanning-store.js';
import type { Store } from '../store/store.js';
import { type Log, throttled } from '../telemetry/log.js';
import type { Metrics } from '../telemetry/metrics.js';

interface Sizing {
  readonly maxKeys: number;
  /** How many share the store, until Redis has been reached and can tell. */
  readonly expectedProcesses: number;
}

/** Redis with all that stands before it: known denials, the split across slots, and the fallback. */
export class SharedStore {
  readonly store: Store;
  readonly link: RedisLink;
  readonly clock = new RemoteClock();
  readonly #heartbeat: Heartbeat;
  /** The nodes that are out of use, and why. */
  readonly #troubles = new Map<string, string>();
  readonly #failover: FailoverStore;
  readonly #log: Log;

  constructor(settings: RedisSettings, { maxKeys, expectedProcesses }: Sizing, log: Log, metrics?: Metrics) {
    const troubles = this.#troubles;
    const link = new RedisLink(settings, {
      redisAnswered: (seconds) => metrics?.redisAnswered(seconds),
      redisFailed: () => metrics?.redisErrors.inc(),
      redisIsSharded: () =>
        log.info(
          'Redis is sharded behind this address, so Weir sends one script for each subject. ' +
            'A check with several subjects is charged to each, and refunded if one denies',
        ),
      redisChanged(node, trouble) {
        if (trouble === troubles.get(node)) return;
        if (trouble === undefined) {
          troubles.delete(node);
          log.info({ node }, 'Redis is in order again');
        } else {
          troubles.set(node, trouble);
          metrics?.redisErrors.inc();
          log.error({ node }, `Deciding without Redis: ${trouble}`);
        }
      },
    });
    this.link = link;
    this.#log = log;
    const { clock } = this;
    this.#heartbeat = new Heartbeat(link, clock, expectedProcesses, () =>
      log.warn(
        `A process with other rules uses the key prefix "${settings.keyPrefix ?? DEFAULT_KEY_PREFIX}" on this Redis. ` +
          'Unless a rollout is under way, give each policy its own --key-prefix: processes with one prefix share ' +
          'admin rules and counters, and in an outage each takes the others for its replicas',
      ),
    );
    this.#failover = new FailoverStore(new RedisStore(link), {
      maxKeys,
      clock,
      processes: () => this.#heartbeat.processes,
      onTooSlow: throttled<void>((_check, suppressed) =>
        log.warn(
          { suppressed },
          "Redis did not answer within a caller's deadline, so its check was decided without it",
        ),
      ),
      reportFault: (err) => log.error({ err }, 'Could not write usage back to Redis'),
    });
    this.store = new KnownDenials(new SpanningStore(this.#failover, link.servers));
  }

  /** A digest by which processes notice that they have different policies. */
  set policy(digest: string) {
    this.#heartbeat.policy = digest;
  }

  status(): StatusView['store'] {
    const troubles = [...this.#troubles].map(([node, reason]) => ({ node, reason }));
    return { kind: 'redis', processes: this.#heartbeat.processes, pendingWriteBack: this.#failover.pending, troubles };
  }

  async start(): Promise<void> {
    await this.link.started();
    await this.#heartbeat.beat();
  }

  async close(): Promise<void> {
    await this.#failover.close();
    const counters = this.#failover.pending;
    if (counters > 0)
      this.#log.warn({ counters }, 'Stopping without Redis: what was admitted meanwhile is not counted');
    await this.#heartbeat.leave();
    this.link.close();
  }
}
