import type { StatusView } from '../admin/views.js';
import type { Metrics } from '../telemetry/metrics.js';

/** Adds the metrics that are read off the runtime at each scrape. */
export function addReadouts(metrics: Metrics, status: () => StatusView): void {
  metrics.gauge('weir_policy_rules', 'Rules in force.', () => status().policy.rules);
  metrics.gauge('weir_policy_stale', '1 while the files, or an xDS server, hold a policy that was refused.', () =>
    Number(status().policy.stale),
  );
  metrics.gauge('weir_redis_nodes_down', 'Redis nodes that are out of use.', () => status().store.troubles.length);
  metrics.gauge(
    'weir_processes',
    'Processes that share this Redis, by their heartbeats.',
    () => status().store.processes,
  );
  metrics.gauge(
    'weir_write_back_pending',
    'Counters with usage that Redis has yet to hear of.',
    () => status().store.pendingWriteBack,
  );
  metrics.gauges('weir_admitted_share', "The part of a service's load that is admitted.", 'service', () =>
    status().services.map(({ name, admittedShare }) => [name, admittedShare]),
  );
  metrics.gauges('weir_load_control_blind', '1 while load control hears no outcomes from a service.', 'service', () =>
    status().services.map(({ name, state }) => [name, Number(state === 'blind')]),
  );
  metrics.gauges('weir_signal_raised', '1 while a signal tightens its rules.', 'signal', () =>
    status().signals.map(({ name, raised }) => [name, Number(raised)]),
  );
}
