import { randomBytes } from 'node:crypto';
import { Command } from 'commander';
import { DOMAIN_ALGORITHMS } from '../envoy/switches.js';
import { parseChoice, parseSwitch, parseWhole } from '../policy/fields.js';
import { parseDurationMs } from '../policy/rate.js';
import { DEFAULT_MAX_KEYS } from '../store/memory/memory-store.js';
import { parseRedisUrl } from '../store/redis/url.js';
import { LOG_FORMATS, LOG_LEVELS } from '../telemetry/log.js';
import { withDropIn } from './drop-in.js';
import { keyPrefixOption, policyOption, port, setting } from './options.js';
import { GRPC_SERVERS, type ServeFlags } from './serve-flags.js';

/** Timers cannot wait much over 24 days. */
function duration(written: string): number {
  const ms = parseDurationMs(written);
  if (ms > 7 * 86_400_000) throw new Error('must be at most a week');
  return ms;
}

function parseToken(written: string): string {
  if (written === '') throw new Error('is empty');
  return written;
}

const durationOrZero = (written: string): number => (/^0+\s*[a-z]*$/i.test(written) ? 0 : duration(written));

function conflictIn(flags: ServeFlags): string | undefined {
  let tls: boolean;
  try {
    tls = flags.redis !== undefined && parseRedisUrl(flags.redis).tls;
  } catch (error) {
    return (error as Error).message;
  }
  if (flags.workers > 1 && !flags.redis)
    return '--workers needs --redis: with counters in memory, each worker would grant the whole limit';
  if (flags.namespace && !flags.kubernetes) return '--namespace needs --kubernetes';
  if (!flags.tlsCert !== !flags.tlsKey) return '--tls-cert and --tls-key go together';
  if (flags.tlsClientCa && !flags.tlsCert) return '--tls-client-ca needs --tls-cert and --tls-key';
  if (!flags.redisCert !== !flags.redisKey) return '--redis-cert and --redis-key go together';
  if ((flags.redisCa || flags.redisCert) && !tls)
    return '--redis-ca and --redis-cert need a URL that starts with rediss';
  return undefined;
}

/** The image's launcher sets it for `/bin/ratelimit`, which ignores arguments that it does not know. */
const isRatelimitCommand = process.env.WEIR_STARTED_AS === 'ratelimit';

export const serveCommand: Command = new Command('serve')
  .description('answer checks over HTTP and gRPC')
  .addOption(policyOption())
  .addOption(setting('--kubernetes [on]', "enforce the cluster's SMI RateLimit resources", parseSwitch).preset('true'))
  .addOption(setting('--kubeconfig <file>', "the cluster, in place of the Pod's own").implies({ kubernetes: true }))
  .addOption(setting('--namespace <name>', 'follow only this namespace'))
  .addOption(
    setting('--domain-algorithm <name>', `count domains' limits as a ${DOMAIN_ALGORITHMS.join(' or ')}`, (name) =>
      parseChoice(name, DOMAIN_ALGORITHMS),
    ),
  )
  .optionsGroup('Store:')
  .addOption(setting('--redis <url>', 'where counters are shared; without it they are in memory'))
  .addOption(setting('--redis-timeout <duration>', 'the deadline of a call to Redis', duration).default(100, '100ms'))
  .addOption(setting('--redis-ca <file>', "the CA of Redis's certificate"))
  .addOption(setting('--redis-cert <file>', 'a client certificate for Redis'))
  .addOption(setting('--redis-key <file>', 'its private key'))
  .addOption(keyPrefixOption())
  .addOption(
    setting('--max-keys <count>', 'counters kept in memory', (count) => parseWhole(count, 100, 1e7)).default(
      DEFAULT_MAX_KEYS,
    ),
  )
  .addOption(
    setting('--expected-replicas <count>', 'the replicas to assume until Redis has been reached', (count) =>
      parseWhole(count, 1, 10_000),
    ).default(1),
  )
  .optionsGroup('Listening:')
  .addOption(setting('--host <address>', 'the address to listen on').default('127.0.0.1'))
  .addOption(setting('--http-port <port>', 'REST, forward auth, health and metrics', port).default(8080))
  .addOption(setting('--grpc-port <port>', "Envoy's services and weir.v1", port).default(8081))
  .addOption(
    setting('--grpc-server <name>', 'who serves that port: weir, or the library grpc-js', (name) =>
      parseChoice(name, GRPC_SERVERS),
    ).default('weir'),
  )
  .addOption(setting('--fast-grpc-port <port>', "a second gRPC port, always with Weir's own server", port))
  .addOption(setting('--admin-port <port>', 'the dashboard and the admin API (default: 6070)', port))
  .addOption(setting('--admin-host <address>', 'its address, if not that of --host'))
  .addOption(
    setting('--admin-token <token>', 'its bearer token; without one, a random token is made and logged', parseToken),
  )
  .addOption(setting('--tls-cert <file>', 'serve TLS with this certificate'))
  .addOption(setting('--tls-key <file>', 'its private key'))
  .addOption(setting('--tls-client-ca <file>', 'require client certificates from this CA'))
  .addOption(setting('--api-token <token>', 'require this bearer token for checks', parseToken))
  .addOption(
    setting('--grpc-max-connection-age <duration>', 'ask gRPC clients to reconnect after this long', duration).default(
      300_000,
      '5min',
    ),
  )
  .optionsGroup('Process:')
  .addOption(
    setting('--workers <count>', 'processes that share the ports', (count) => parseWhole(count, 1, 256)).default(1),
  )
  .addOption(
    setting('--drain-delay <duration>', 'how long to go on serving, unready, after SIGTERM', durationOrZero).default(
      3000,
      '3s',
    ),
  )
  .addOption(
    setting('--log-level <level>', LOG_LEVELS.join(', '), (level) => parseChoice(level, LOG_LEVELS)).default('info'),
  )
  .addOption(
    setting('--log-format <format>', 'json, or pretty (the default on a terminal)', (format) =>
      parseChoice(format, LOG_FORMATS),
    ),
  )
  .addHelpText(
    'after',
    '\nWithout --policy or --kubernetes, Weir reads the variables of envoyproxy/ratelimit: see docs/migrating.md.',
  )
  .allowUnknownOption(isRatelimitCommand)
  .allowExcessArguments(isRatelimitCommand)
  .action(async (given: ServeFlags, command: Command) => {
    const flags = given.policy || given.kubernetes ? given : withDropIn(given, command);
    const conflict = conflictIn(flags);
    if (conflict) command.error(`error: ${conflict}`);
    flags.strayArguments = command.args;
    // In the environment, so that workers have the same one.
    process.env.WEIR_MADE_ADMIN_TOKEN ??= randomBytes(18).toString('base64url');
    flags.adminToken ??= process.env.WEIR_MADE_ADMIN_TOKEN;
    // Imported late, so that the other commands start quickly.
    const { isSupervisor, superviseWorkers } = await import('./workers.js');
    await (isSupervisor(flags) ? superviseWorkers(flags) : (await import('./server.js')).runServer(flags));
  });
