import { inSlices } from '../background/steps.js';
import type { DomainService } from '../envoy/domain-service.js';
import type { DomainSpec } from '../envoy/schema.js';
import { compileSpecs, REFUSAL_REASONS } from '../envoy/xds/resources.js';
import type { XdsSettings } from '../envoy/xds/settings.js';
import { type Subscriber, Subscription } from '../envoy/xds/subscription.js';
import type { Keeper } from '../policy/watch.js';
import type { Log } from '../telemetry/log.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { Enforcer } from './enforcer.js';

export interface XdsWiring {
  readonly service: DomainService;
  readonly enforcer: Enforcer;
  readonly log: Log;
  readonly metrics: Metrics | undefined;
  /** For a worker that starts while the server is away. */
  readonly keeper: Keeper<readonly DomainSpec[]> | undefined;
}

/** Puts the domains of an xDS server in force, as they come. */
export async function subscribe(settings: XdsSettings, wiring: XdsWiring): Promise<Subscription> {
  const { service, enforcer, log, metrics, keeper } = wiring;
  const { events } = service.statistics;
  async function enforce(specs: readonly DomainSpec[]): Promise<void> {
    enforcer.streamedDomains = await inSlices(compileSpecs(specs, service.switches));
    await enforcer.update();
    service.isAwaitingConfiguration = false;
  }
  service.isAwaitingConfiguration = true;
  const lastGood = keeper?.lastGood();
  if (lastGood) await enforce(lastGood);

  const refusals = metrics?.counter('weir_xds_refusals_total', 'Refused xDS configurations, by reason.', ['reason']);
  for (const reason of REFUSAL_REASONS) refusals?.inc({ reason }, 0);
  const subscriber: Subscriber = {
    async take(specs) {
      await enforce(specs);
      keeper?.keep(specs);
      events.config_load_success++;
      metrics?.reloads.inc({ result: 'success' });
    },
    refused(reason) {
      events.config_load_error++;
      metrics?.reloads.inc({ result: 'failure' });
      refusals?.inc({ reason });
    },
  };
  const subscription = new Subscription(settings, service.switches, subscriber, log);
  metrics?.gauge(
    'weir_xds_down',
    '1 while there is no stream from the xDS server, or nothing has come on it yet.',
    () => Number(subscription.state.trouble !== undefined || service.isAwaitingConfiguration),
  );
  return subscription;
}
