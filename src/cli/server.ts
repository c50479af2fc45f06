import { setTimeout as sleep } from 'node:timers/promises';
import type { FaultReporter } from '../api/failure.js';
import { observeGrpc } from '../api/grpc/observer.js';
import type { Listener, Service } from '../api/service.js';
import { rereadCertificates } from '../api/tls.js';
import { tokenGuard } from '../api/token.js';
import { Statsd } from '../envoy/statsd.js';
import { readSwitches } from '../envoy/switches.js';
import type { PolicyOrigin } from '../runtime/policy-source.js';
import { Runtime } from '../runtime/runtime.js';
import type { RedisSettings } from '../store/redis/link.js';
import { parseRedisUrl } from '../store/redis/url.js';
import { throttled } from '../telemetry/log.js';
import { Metrics } from '../telemetry/metrics.js';
import { createLog } from './create-log.js';
import { openPorts } from './listeners.js';
import { plural } from './options.js';
import type { ServeFlags } from './serve-flags.js';
import { Supervisor } from './supervisor.js';
import { startTracer } from './tracing.js';
import { fixGlobals, tuneCollector } from './v8.js';
import { steerYoungGeneration } from './young-generation.js';

/** With the default delay, inside the 30 seconds that Kubernetes allows. */
const MAX_DRAIN_MS = 20_000;

function redisSettings(
  { redis, keyPrefix, redisTimeout, redisCa, redisCert, redisKey, dropIn }: ServeFlags,
  reportFault: FaultReporter,
): RedisSettings | undefined {
  if (!redis) return undefined;
  const certificates = rereadCertificates({ ca: redisCa, cert: redisCert, key: redisKey }, reportFault);
  const tls = { certificates, acceptsAnyName: dropIn?.redisAnyName };
  return { target: parseRedisUrl(redis), keyPrefix, timeoutMs: redisTimeout, tls };
}

function policyOrigin({ dropIn, policy = [] }: ServeFlags): PolicyOrigin {
  return dropIn && !dropIn.xds ? { paths: [dropIn.directory], layout: 'ratelimit' } : { paths: policy };
}

function isConfigured({ isAwaitingConfiguration, domains }: Service['domains'], { dropIn }: ServeFlags): boolean {
  if (dropIn?.isUnreadyWithoutDomains && domains.size === 0) return false;
  return !isAwaitingConfiguration || dropIn!.xds!.isReadyWithoutConfiguration;
}

/** For a link: "every address" is not one that a browser can open. */
const reachable = ({ address }: Listener): string => address.replace(/^(?:\[::\]|0\.0\.0\.0):/, 'localhost:');

/** Serves until a signal says to stop. */
export async function runServer(flags: ServeFlags): Promise<void> {
  tuneCollector();
  fixGlobals();
  const { maxKeys, tlsCert, apiToken, adminToken, dropIn } = flags;
  const log = createLog(flags.logLevel, flags.logFormat);
  const metrics = new Metrics();
  const logFault = throttled<Error>((err, suppressed) => log.error({ err, suppressed }, err.message));
  const reportFault = (error: Error): void => {
    metrics.faults.inc();
    logFault(error);
  };
  for (const variable of dropIn?.ignored ?? []) log.warn(`${variable} is set, but Weir does not honour it`);
  // Only the names: a value might be a secret.
  const strayFlags = flags.strayArguments.flatMap((argument) => /^--?[\w.-]+/.exec(argument) ?? []);
  if (flags.strayArguments.length > 0) log.warn({ flags: strayFlags }, 'Ignored arguments that Weir does not know');
  const tracer = await startTracer(log);
  const supervisor = flags.workers > 1 ? new Supervisor(metrics.registry) : undefined;
  const runtime = new Runtime({
    policy: policyOrigin(flags),
    keeper: await supervisor?.keeperOf('policy'),
    switches: { ...readSwitches(), algorithm: flags.domainAlgorithm, isStreamed: dropIn?.xds !== undefined },
    redis: redisSettings(flags, reportFault),
    maxKeys,
    expectedProcesses: flags.workers * flags.expectedReplicas,
    log,
    metrics,
    tracer,
  });
  const statsd = dropIn?.statsd && new Statsd(dropIn.statsd, runtime.domains.statistics, log);
  process.on('SIGHUP', () => (dropIn?.xds ? log.info('Nothing to reload: the rules come over xDS') : runtime.reload()));

  const draining = new AbortController();
  const service: Service = {
    checks: runtime.checks,
    domains: runtime.domains,
    draining: draining.signal,
    isConfigured: () => isConfigured(runtime.domains, flags),
    tracer,
    guard: apiToken ? tokenGuard(apiToken) : undefined,
    metricsText: () => supervisor?.metricsText() ?? metrics.registry.metrics(),
    reportFault,
    grpcObserver: observeGrpc(metrics, log),
  };
  const listeners: Record<string, Listener> = {};
  const stop = async (delayMs: number): Promise<void> => {
    if (draining.signal.aborted) return;
    log.info('Draining');
    draining.abort();
    // Gateways need a moment to see that this process is unready.
    await sleep(delayMs);
    await Promise.race([
      Promise.all(Object.values(listeners).map((listener) => listener.close())),
      sleep(MAX_DRAIN_MS),
    ]);
    await Promise.all([runtime.close(), statsd?.close(), tracer?.close()]);
    process.exit(0);
  };
  process.on('SIGTERM', () => stop(flags.drainDelay));
  process.on('SIGINT', () => stop(0));

  await Promise.all([runtime.started, flags.kubernetes && runtime.followCluster(flags)]);
  if (dropIn?.xds) await runtime.followXds(dropIn.xds, await supervisor?.keeperOf('xds'));
  await openPorts(flags, service, runtime.admin, listeners, log, supervisor);
  steerYoungGeneration(() => runtime.checks.engine.inFlight);
  await supervisor?.announceReady();

  const addresses = Object.fromEntries(Object.entries(listeners).map(([name, { address }]) => [name, address]));
  const store = flags.redis
    ? 'Redis'
    : 'memory: they are lost on a restart, and no other process shares them (see --redis)';
  log.info(addresses, `Serving ${plural(runtime.ruleCount, 'rule')}. Counters are in ${store}`);
  if (listeners.admin) {
    const made = adminToken === process.env.WEIR_MADE_ADMIN_TOKEN;
    const link = `${tlsCert ? 'https' : 'http'}://${reachable(listeners.admin)}/${made ? `#token=${adminToken}` : ''}`;
    // Without this line a token that was made here is lost, so it shows at "warn" too.
    log[made && flags.logLevel === 'warn' ? 'warn' : 'info'](`Dashboard: ${link}`);
  }
  if (!tlsCert && !apiToken && !dropIn)
    log.info(`Try: curl -i http://${reachable(listeners.http!)}/v1/check -d '{"user":"alice"}'`);
}
