import { Command } from 'commander';
import { listenGrpc } from '../api/grpc/server.js';
import { listenHttp } from '../api/http/server.js';
import { hostAndPort, type Service } from '../api/service.js';
import { parseChoice } from '../policy/fields.js';
import { Runtime } from '../runtime.js';
import { createLog, LOG_FORMATS, LOG_LEVELS, throttled } from '../telemetry/log.js';
import { Metrics } from '../telemetry/metrics.js';
import { keyPrefixOption, plural, policyOption, port, setting } from './options.js';

interface Flags {
  policy: string[];
  redis?: string;
  keyPrefix: string;
  host: string;
  httpPort: number;
  grpcPort: number;
  logLevel: (typeof LOG_LEVELS)[number];
  logFormat?: (typeof LOG_FORMATS)[number];
}

async function serve(flags: Flags): Promise<void> {
  const { host, keyPrefix } = flags;
  const log = createLog(flags.logLevel, flags.logFormat);
  const metrics = new Metrics();
  const redis = flags.redis ? { url: flags.redis, keyPrefix } : undefined;
  const runtime = new Runtime({ policy: { paths: flags.policy }, redis, log, metrics });
  process.on('SIGHUP', () => runtime.reload());
  await runtime.started;

  const draining = new AbortController();
  const logFault = throttled<Error>((err, suppressed) => log.error({ err, suppressed }, 'A call failed'));
  const service: Service = {
    checks: runtime.checks,
    draining: draining.signal,
    metricsText: () => metrics.registry.metrics(),
    reportFault(error) {
      metrics.faults.inc();
      logFault(error);
    },
  };
  const grpc = await listenGrpc(service, { host, port: flags.grpcPort });
  const http = await listenHttp(service, { host, port: flags.httpPort });
  for (const signal of ['SIGTERM', 'SIGINT']) {
    process.once(signal, async () => {
      draining.abort();
      await Promise.all([http.close(), grpc.close()]);
      await runtime.close();
    });
  }

  const store = redis ? 'Redis' : 'memory: they are lost on a restart, and no other process shares them (see --redis)';
  log.info(
    { http: hostAndPort(host, http.port), grpc: hostAndPort(host, grpc.port) },
    `Serving ${plural(runtime.checks.engine.policy.rules.length, 'rule')}. Counters are in ${store}`,
  );
  log.info(`Try: curl -i http://${hostAndPort(host, http.port)}/v1/check -d '{"user":"alice"}'`);
}

export const serveCommand: Command = new Command('serve')
  .description('answer checks over HTTP and gRPC')
  .addOption(policyOption().makeOptionMandatory())
  .addOption(setting('--redis <url>', 'where counters are shared; without it they are in memory'))
  .addOption(keyPrefixOption())
  .addOption(setting('--host <address>', 'the address to listen on').default('127.0.0.1'))
  .addOption(setting('--http-port <port>', 'REST, forward auth, health and metrics', port).default(8080))
  .addOption(setting('--grpc-port <port>', "Envoy's services and weir.v1", port).default(8081))
  .addOption(
    setting('--log-level <level>', LOG_LEVELS.join(', '), (level) => parseChoice(level, LOG_LEVELS)).default('info'),
  )
  .addOption(
    setting('--log-format <format>', 'json, or pretty (the default on a terminal)', (format) =>
      parseChoice(format, LOG_FORMATS),
    ),
  )
  .action(serve);
