import type { Hit, HitResult } from './count.js';

export const STATISTICS = ['total_hits', 'within_limit', 'near_limit', 'over_limit', 'shadow_mode'] as const;
type Tally = Record<(typeof STATISTICS)[number], number>;

const MAX_DETAILED_NAMES = 2000;
const MAX_NAME_LENGTH = 256;

const MAX_UNKNOWN_DOMAINS = 50;

const PER_RULE = 'ratelimit.service.rate_limit';
export const RESPONSE_TIME = 'ratelimit_server.ShouldRateLimit.response_time';

const DOTTED_EVENTS = {
  total_requests: 'ratelimit_server.ShouldRateLimit.total_requests',
  redis_error: 'ratelimit.service.call.should_rate_limit.redis_error',
  service_error: 'ratelimit.service.call.should_rate_limit.service_error',
  config_load_success: 'ratelimit.service.config_load_success',
  config_load_error: 'ratelimit.service.config_load_error',
  global_shadow_mode: 'ratelimit.service.global_shadow_mode',
};

export type ServiceEvent = keyof typeof DOTTED_EVENTS;

/** The dots of an IPv4 address would split a name, and statsd gives `:` and `|` a meaning. */
export const sanitized = (name: string): string =>
  name.replace(/\d+(?:\.\d+){3}/g, (address) => address.replaceAll('.', '_')).replace(/[:|]/g, '_');

/** envoyproxy/ratelimit's statistics. Those of a rule count cost, not calls. */
export class Statistics {
  /** `redis_error` counts the calls that were answered without Redis. */
  readonly events: Record<ServiceEvent, number> = {
    total_requests: 0,
    redis_error: 0,
    service_error: 0,
    config_load_success: 0,
    config_load_error: 0,
    global_shadow_mode: 0,
  };
  /** Each hears how long every call took. */
  readonly timers: ((seconds: number) => void)[] = [];
  /** Descriptors in the first few domains that no configuration has. */
  readonly unknownDomains = new Map<string, number>();
  onNewUnknownDomain: ((domain: string) => void) | undefined;
  readonly #tallies = new Map<string, Tally>();
  readonly #nearLimitRatio: number;
  #detailedNames = 0;

  constructor(nearLimitRatio: number) {
    this.#nearLimitRatio = Math.fround(nearLimitRatio);
  }

  add(hit: Hit, { over, balance, limit }: HitResult): void {
    const { cost, rule } = hit;
    if (cost < 0) return;
    const tally = this.#tallyFor(hit);
    const after = limit - balance;
    const near = Math.floor(Math.fround(limit * this.#nearLimitRatio));
    const excess = !over ? 0 : rule.classic ? Math.min(cost, -balance) : cost;
    tally.total_hits += cost;
    tally.within_limit += over ? 0 : cost;
    tally.over_limit += excess;
    tally.shadow_mode += rule.shadow ? excess : 0;
    if (rule.classic || !over) tally.near_limit += Math.max(0, Math.min(after, limit) - Math.max(near, after - cost));
  }

  addCall(seconds: number): void {
    this.events.total_requests++;
    for (const timer of this.timers) timer(seconds);
  }

  addFailedCall(): void {
    this.events.service_error++;
    this.addCall(0);
  }

  addUnknownDomain(written: string, descriptors: number): void {
    const domain = written.slice(0, MAX_NAME_LENGTH);
    const count = this.unknownDomains.get(domain) ?? 0;
    if (count === 0 && this.unknownDomains.size >= MAX_UNKNOWN_DOMAINS) return;
    this.unknownDomains.set(domain, count + descriptors);
    if (count === 0) this.onNewUnknownDomain?.(domain);
  }

  /** Every count so far, by a statsd name of its own. Two names may be the same once `sanitized`. */
  *dotted(): Generator<[name: string, count: number]> {
    for (const [event, name] of Object.entries(DOTTED_EVENTS)) yield [name, this.events[event as ServiceEvent]];
    for (const [domain, count] of this.unknownDomains) yield [`${PER_RULE}.${domain}.domain_not_found`, count];
    for (const [name, tally] of this.#tallies)
      for (const statistic of STATISTICS) yield [`${PER_RULE}.${name}.${statistic}`, tally[statistic]];
  }

  *series(statistic: keyof Tally): Generator<[labels: Record<string, string>, count: number]> {
    for (const [name, tally] of this.#tallies) {
      const [domain = '', key1 = '', key2] = sanitized(name).split('.');
      yield [key2 === undefined ? { domain, key1 } : { domain, key1, key2 }, tally[statistic]];
    }
  }

  /** Past the cap, a new value is counted under its rule's plain name. */
  #tallyFor({ rule, detailedName }: Hit): Tally {
    const detailed = detailedName?.slice(0, MAX_NAME_LENGTH);
    const name =
      detailed && (this.#detailedNames < MAX_DETAILED_NAMES || this.#tallies.has(detailed)) ? detailed : rule.name;
    let tally = this.#tallies.get(name);
    if (!tally) {
      tally = { total_hits: 0, within_limit: 0, near_limit: 0, over_limit: 0, shadow_mode: 0 };
      this.#tallies.set(name, tally);
      if (name === detailed) this.#detailedNames++;
    }
    return tally;
  }
}
