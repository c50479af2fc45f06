import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { parseChoice } from '../policy/fields.js';
import { parseKeyPrefix } from '../store/key.js';
import { readStatsdSettings, type StatsdSettings } from './statsd-settings.js';
import { readSwitches } from './switches.js';
import { LONGEST_MS, parseGoDuration, parsePort, VariableReader, type Variables } from './variables.js';
import { readXdsSettings, type XdsSettings } from './xds/settings.js';

const THEIR_VARIABLE =
  /^(?:REDIS|RUNTIME|MEMCACHE|LIMIT|XDS_CLIENT|CONFIG_GRPC_XDS|STATSD|PROMETHEUS|GRPC_(?:UDS|MAX|SERVER|CLIENT))(?:_|$)|^(?:EXPIRATION_JITTER_MAX_SECONDS|LOCAL_CACHE_SIZE_IN_BYTES|FORCE_START_WITHOUT_INITIAL_CONFIG)$/;
/** Kubernetes sets these for any Service named "redis", "statsd" or "prometheus". */
const SERVICE_LINK = /_SERVICE_(?:HOST|PORT)|_PORT_\d+_|^(?:REDIS|STATSD|PROMETHEUS)_PORT$/;
/** What these ask for is what Weir always does. */
const ALWAYS_SO = [
  'RUNTIME_WATCH_ROOT',
  'RUNTIME_IGNOREDOTFILES',
  'REDIS_CLOSE_CONNECTION_ON_READONLY_ERROR',
  'XDS_CLIENT_BACKOFF_JITTER',
];

const LEVELS = {
  trace: 'debug',
  debug: 'debug',
  info: 'info',
  warn: 'warn',
  warning: 'warn',
  error: 'error',
  fatal: 'error',
  panic: 'error',
} as const;

export interface Place {
  readonly host: string;
  readonly port: number;
}

/** What a deployment of envoyproxy/ratelimit asks for through its variables. */
export interface DropIn {
  readonly directory: string;
  /** Set where the domains come over xDS, and not from the directory. */
  readonly xds?: XdsSettings;
  readonly isUnreadyWithoutDomains: boolean;
  readonly statsd?: StatsdSettings;
  readonly redis: string;
  readonly redisCa?: string;
  readonly redisCert?: string;
  readonly redisKey?: string;
  readonly redisAnyName: boolean;
  readonly keyPrefix?: string;
  readonly http: Place;
  readonly grpc: Place;
  readonly debug: Place;
  readonly prometheus?: Place & { readonly path: string };
  readonly grpcTls?: { readonly cert: string; readonly key: string; readonly ca?: string };
  readonly grpcMaxConnectionAge: number;
  readonly logLevel?: (typeof LEVELS)[keyof typeof LEVELS];
  readonly logFormat?: 'json' | 'pretty';
  /** Variables that are set, and that Weir does not honour. */
  readonly ignored: string[];
}

/** Every file below the directory, whatever its extension. A ConfigMap mount keeps second copies under dot names. */
export function runtimeFiles(directory: string): string[] {
  const below = (path: string): string[] =>
    statSync(path).isDirectory()
      ? readdirSync(path)
          .filter((name) => !name.startsWith('.'))
          .sort()
          .flatMap((name) => below(join(path, name)))
      : [path];
  const files = [directory, `${directory}.yaml`].filter((path) => existsSync(path)).flatMap(below);
  if (files.length === 0)
    throw new Error('no configuration is here; give --policy, or set RUNTIME_ROOT and RUNTIME_SUBDIRECTORY');
  return files;
}

function splitCredentials(written: string): [user: string, password: string] {
  const colon = written.indexOf(':');
  return [encodeURIComponent(written.slice(0, Math.max(0, colon))), encodeURIComponent(written.slice(colon + 1))];
}

function redisUrl(variables: VariableReader): string {
  const type =
    variables.value('REDIS_TYPE', (written) => parseChoice(written, ['single', 'sentinel', 'cluster'])) ?? 'single';
  // The address itself tells a socket from a host.
  variables.value('REDIS_SOCKET_TYPE', (written) => parseChoice(written, ['tcp', 'tcp4', 'tcp6', 'unix']));
  const written = variables.text('REDIS_URL') ?? '/var/run/nutcracker/ratelimit.sock';
  const scheme = variables.isOn('REDIS_TLS') || /^(?:redis|valkey)s:\/\//.test(written) ? 'rediss' : 'redis';
  const address = written.replace(/(^|,)(?:redis|valkey)s?:\/\//g, '$1');
  const auth = variables.text('REDIS_AUTH');
  const login = auth ? `${splitCredentials(auth).join(':')}@` : '';
  if (type === 'single') return `${scheme}${address.startsWith('/') ? '+unix' : ''}://${login}${address}`;
  if (type === 'cluster') return `${scheme}+cluster://${login}${address}`;
  const [name, ...sentinels] = address.split(',');
  const [user, password] = splitCredentials(variables.text('REDIS_SENTINEL_AUTH') ?? '');
  return `${scheme}+sentinel://${login}${sentinels.join()}/${name}?sentinelUsername=${user}&sentinelPassword=${password}`;
}

/** Go listens on IPv6 too when it is given 0.0.0.0, or no host. In Node that takes `::`. */
const listeningHost = (written?: string): string => (!written || written === '0.0.0.0' ? '::' : written);

function prometheus(variables: VariableReader): DropIn['prometheus'] {
  const place = variables.value('PROMETHEUS_ADDR', (written) => {
    const [, host, port = ''] = /^\[?(.*?)\]?:(\d+)$/.exec(written) ?? [];
    return { host: listeningHost(host), port: parsePort(port) };
  });
  const path = variables.text('PROMETHEUS_PATH') ?? '/metrics';
  return variables.isOn('USE_PROMETHEUS') ? { host: listeningHost(), port: 9090, ...place, path } : undefined;
}

function grpcTls(variables: VariableReader): DropIn['grpcTls'] {
  const [cert, key, ca] = ['GRPC_SERVER_TLS_CERT', 'GRPC_SERVER_TLS_KEY', 'GRPC_CLIENT_TLS_CACERT'].map((name) =>
    variables.text(name),
  );
  if (!variables.isOn('GRPC_SERVER_USE_TLS')) return undefined;
  if (!cert || !key) throw new Error('GRPC_SERVER_USE_TLS needs GRPC_SERVER_TLS_CERT and GRPC_SERVER_TLS_KEY');
  return { cert, key, ca };
}

export function readDropIn(environment: Variables): DropIn {
  const variables = new VariableReader(environment);
  variables.value('BACKEND_TYPE', (written) => {
    if (written.toLowerCase() !== 'redis') throw new Error('Weir supports only redis');
  });
  const source = variables.value('CONFIG_TYPE', (written) => parseChoice(written, ['FILE', 'GRPC_XDS_SOTW']));
  readSwitches(variables);
  const place = (prefix: string, port: number): Place => ({
    host: listeningHost(variables.text(`${prefix}HOST`)),
    port: variables.value(`${prefix}PORT`, parsePort) ?? port,
  });
  const settings = {
    directory: join(
      variables.text('RUNTIME_ROOT') ?? '/srv/runtime_data/current',
      variables.text('RUNTIME_SUBDIRECTORY') ?? '',
      variables.text('RUNTIME_APPDIRECTORY') ?? 'config',
    ),
    xds: source === 'GRPC_XDS_SOTW' ? readXdsSettings(variables) : undefined,
    isUnreadyWithoutDomains: variables.isOn('HEALTHY_WITH_AT_LEAST_ONE_CONFIG_LOADED'),
    statsd: readStatsdSettings(variables),
    redis: redisUrl(variables),
    redisCa: variables.text('REDIS_TLS_CACERT'),
    redisCert: variables.text('REDIS_TLS_CLIENT_CERT'),
    redisKey: variables.text('REDIS_TLS_CLIENT_KEY'),
    redisAnyName: variables.isOn('REDIS_TLS_SKIP_HOSTNAME_VERIFICATION'),
    keyPrefix: variables.value('CACHE_KEY_PREFIX', (prefix) => parseKeyPrefix(`${prefix}weir:`)),
    http: place('', 8080),
    grpc: place('GRPC_', 8081),
    debug: place('DEBUG_', 6070),
    prometheus: prometheus(variables),
    grpcTls: grpcTls(variables),
    grpcMaxConnectionAge:
      variables.value('GRPC_MAX_CONNECTION_AGE', (written) => parseGoDuration(written) || LONGEST_MS) ?? 86_400_000,
    logLevel: variables.value(
      'LOG_LEVEL',
      (written) => LEVELS[parseChoice(written, Object.keys(LEVELS) as (keyof typeof LEVELS)[])],
    ),
    logFormat: variables.value('LOG_FORMAT', (written): DropIn['logFormat'] =>
      /^json$/i.test(written) ? 'json' : 'pretty',
    ),
  };
  const ignored = Object.entries(environment)
    .filter(
      ([name, value]) => value && !/^false$/i.test(value) && THEIR_VARIABLE.test(name) && !SERVICE_LINK.test(name),
    )
    .map(([name]) => name)
    .filter((name) => !variables.asked.has(name) && !ALWAYS_SO.includes(name));
  return { ...settings, ignored };
}
