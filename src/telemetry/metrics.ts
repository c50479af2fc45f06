import { Counter, collectDefaultMetrics, Gauge, type Metric } from 'prom-client';
import type { Decision } from '../engine/decision.js';
import type { EngineObserver, Ruling } from '../engine/observer.js';
import type { RuleClaim } from '../policy/policy.js';
import { Durations, type HistogramShape } from './durations.js';
import { SlicedRegistry } from './registry.js';

type Tally = Record<Ruling, number>;

/** No label here holds a caller's value: the policy bounds the number of series. */
export class Metrics implements EngineObserver {
  readonly registry = new SlicedRegistry();
  // Plain numbers, copied at each scrape: prom-client's label lookup is too slow to run for every check.
  readonly #byRule = new Map<string, Tally>();
  readonly #checks = { allowed: 0, denied: 0 };

  readonly #checkSeconds = this.histogram('weir_check_duration_seconds', 'Time to decide a check, without any delay.');
  readonly #redisSeconds = this.histogram('weir_redis_duration_seconds', 'Round trip of a call to Redis.');
  readonly redisErrors = this.counter('weir_redis_errors_total', 'Failed calls and connections to Redis.');
  readonly reloads = this.counter('weir_policy_reloads_total', 'Reloads of the policy, by result.', ['result']);
  readonly #degraded = this.counter('weir_degraded_checks_total', 'Checks that were decided without Redis.');
  readonly ignoredHeaders = this.counter(
    'weir_ignored_forwarding_headers_total',
    'Requests whose forwarding header was not believed, so that they counted as their peer.',
  );
  readonly lateReports = this.counter(
    'weir_late_reports_total',
    'Reservations that stand as they were, because their report came after settleWithin.',
  );
  readonly faults = this.counter('weir_faults_total', "Calls that failed through Weir's own fault.");

  constructor() {
    collectDefaultMetrics({ register: this.registry, eventLoopMonitoringPrecision: 50 });
    for (const result of ['success', 'failure']) this.reloads.inc({ result }, 0);
    this.counter('weir_checks_total', 'Checks, by outcome.', ['outcome'], (add) => {
      for (const [outcome, count] of Object.entries(this.#checks)) add({ outcome }, count);
    });
    this.registry.ruleCounters.push({
      name: 'weir_decisions_total',
      help: 'Decisions, by rule and outcome.',
      series: () => this.#decisions(),
    });
  }

  *#decisions(): Generator<[Record<string, string>, number]> {
    for (const [rule, tally] of this.#byRule) {
      for (const [outcome, count] of Object.entries(tally)) yield [{ rule, outcome }, count];
    }
  }

  /** With `list`, the counter's series are asked for at each scrape. */
  counter(
    name: string,
    help: string,
    labelNames: string[] = [],
    list?: (add: (labels: Record<string, string>, count: number) => void) => void,
  ): Counter {
    const collect = (): void => {
      counter.reset();
      list?.((labels, count) => counter.inc(labels, count));
    };
    const counter: Counter = new Counter({
      name,
      help,
      labelNames,
      registers: [this.registry],
      collect: list && collect,
    });
    return counter;
  }

  /** The value is asked for at each scrape. Of several workers, the highest counts. */
  gauge(name: string, help: string, read: () => number): void {
    const collect = (): void => gauge.set(read());
    const gauge: Gauge = new Gauge({ name, help, registers: [this.registry], aggregator: 'max', collect });
  }

  /** A gauge with one label, whose series are asked for at each scrape. */
  gauges(name: string, help: string, label: string, list: () => [string, number][]): void {
    const collect = (): void => {
      gauge.reset();
      for (const [labelValue, value] of list()) gauge.set({ [label]: labelValue }, value);
    };
    const gauge: Gauge = new Gauge({
      name,
      help,
      labelNames: [label],
      registers: [this.registry],
      aggregator: 'max',
      collect,
    });
  }

  histogram(name: string, help: string, shape?: HistogramShape): Durations {
    const histogram = new Durations(name, help, shape);
    this.registry.registerMetric(histogram as unknown as Metric);
    return histogram;
  }

  ruled({ rule }: RuleClaim, ruling: Ruling): void {
    let tally = this.#byRule.get(rule.name);
    if (!tally) {
      tally = { allowed: 0, denied: 0, shadow_denied: 0 };
      this.#byRule.set(rule.name, tally);
    }
    tally[ruling]++;
  }

  checked({ allowed, degraded }: Pick<Decision, 'allowed' | 'degraded'>, seconds: number): void {
    if (degraded) this.#degraded.inc();
    this.#checks[allowed ? 'allowed' : 'denied']++;
    this.#checkSeconds.observe(seconds);
  }

  redisAnswered(seconds: number): void {
    this.#redisSeconds.observe(seconds);
  }

  /** Drops the series of rules that are gone. */
  keepRules(names: ReadonlySet<string>): void {
    for (const name of this.#byRule.keys()) if (!names.has(name)) this.#byRule.delete(name);
  }
}
