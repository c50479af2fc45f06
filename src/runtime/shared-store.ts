import type { StatusView } from '../admin/views.js';
import { KnownDenials } from '../engine/known-denials.js';
import { FailoverStore } from '../store/failover/failover-store.js';
import { Heartbeat } from '../store/redis/heartbeat.js';
import { RedisLink, type RedisSettings } from '../store/redis/link.js';
import { RedisStore } from '../store/redis/redis-store.js';
import { SpanningStore } from '../store/spanning-store.js';
import type { Store } from '../store/store.js';
import type { Log } from '../telemetry/log.js';
import type { Metrics } from '../telemetry/metrics.js';

/** Redis with all that stands before it: known denials, the split across slots, and the fallback. */
export class SharedStore {
  readonly store: Store;
  readonly link: RedisLink;
  readonly #heartbeat: Heartbeat;
  /** The nodes that are out of use, and why. */
  readonly #troubles = new Map<string, string>();
  readonly #failover: FailoverStore;

  constructor(settings: RedisSettings, maxKeys: number, log: Log, metrics?: Metrics) {
    const troubles = this.#troubles;
    const link = new RedisLink(settings, {
      redisAnswered: (seconds) => metrics?.redisAnswered(seconds),
      redisFailed: () => metrics?.redisErrors.inc(),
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
    this.#heartbeat = new Heartbeat(link);
    this.#failover = new FailoverStore(new RedisStore(link), {
      maxKeys,
      processes: () => this.#heartbeat.processes,
      reportFault: (err) => log.error({ err }, 'Could not write usage back to Redis'),
    });
    this.store = new KnownDenials(
      link.isCluster ? new SpanningStore(this.#failover, (stem) => link.slotOf(stem)) : this.#failover,
    );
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
    await this.#heartbeat.leave();
    this.link.close();
  }
}
