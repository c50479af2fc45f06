import { type ServiceEvent, STATISTICS, type Statistics } from '../envoy/statistics.js';
import type { Log } from '../telemetry/log.js';
import type { Metrics } from '../telemetry/metrics.js';

const HELP = "As envoyproxy/ratelimit's.";
const METHOD = { grpc_method: 'ShouldRateLimit' };
const THEIR_BOUNDS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

/** Adds envoyproxy/ratelimit's Prometheus series, so that its dashboards and alerts keep working. */
export function addRatelimitMetrics(metrics: Metrics, statistics: Statistics, log: Log): void {
  const counter = (name: string, series: [labels: Record<string, string>, event: ServiceEvent][]): unknown =>
    metrics.counter(`ratelimit_service_${name}`, HELP, Object.keys(series[0]![0]), (add) => {
      for (const [labels, event] of series) add(labels, statistics.events[event]);
    });
  counter('total_requests', [[METHOD, 'total_requests']]);
  counter('should_rate_limit_error', [
    [{ err_type: 'redis_error' }, 'redis_error'],
    [{ err_type: 'service_error' }, 'service_error'],
  ]);
  for (const event of ['config_load_success', 'config_load_error', 'global_shadow_mode'] as const)
    counter(event, [[{}, event]]);

  const shape = { bounds: THEIR_BOUNDS, labels: METHOD };
  const responseTimes = metrics.histogram('ratelimit_service_response_time_seconds', HELP, shape);
  statistics.timers.push((seconds) => responseTimes.observe(seconds));

  for (const statistic of STATISTICS) {
    const name = `ratelimit_service_rate_limit_${statistic}`;
    metrics.registry.ruleCounters.push({ name, help: HELP, series: () => statistics.series(statistic) });
  }
  statistics.onNewUnknownDomain = (domain) => {
    log.warn({ domain }, 'A call named a domain that no configuration has, so it was not limited');
    const name = `ratelimit_service_rate_limit_${domain.replace(/\W/g, '_')}_domain_not_found`;
    if (!metrics.registry.getSingleMetric(name))
      metrics.counter(name, HELP, [], (add) => add({}, statistics.unknownDomains.get(domain)!));
  };
}
