import { compileRegex } from '../policy/regex.js';
import { parseGoDuration, parsePairs, parsePort, type VariableReader } from './variables.js';

/** Turns parts of a dotted name into DogStatsD tags. `name` and the tags' values may hold `$1`. */
export interface Mogrifier {
  readonly pattern: ReturnType<typeof compileRegex>;
  readonly name: string;
  readonly tags: Record<string, string>;
}

export interface StatsdSettings {
  /** DogStatsD goes over UDP, and plain statsd over TCP. */
  readonly isDog: boolean;
  readonly host: string;
  readonly port: number;
  readonly flushMs: number;
  readonly tags: Record<string, string>;
  readonly mogrifiers: readonly Mogrifier[];
}

function readMogrifier(variables: VariableReader, id: string): Mogrifier {
  const prefix = `DOG_STATSD_MOGRIFIER_${id.trim().toUpperCase()}`;
  const pattern = variables.value(`${prefix}_PATTERN`, compileRegex);
  const name = variables.text(`${prefix}_NAME`);
  if (!pattern || !name) throw new Error(`USE_DOG_STATSD_MOGRIFIERS needs ${prefix}_PATTERN and ${prefix}_NAME`);
  return { pattern, name, tags: parsePairs(variables.text(`${prefix}_TAGS`) ?? '', ':') };
}

/** envoyproxy/ratelimit has USE_STATSD on by default, so a deployment may name only the sink's address. */
export function readStatsdSettings(variables: VariableReader): StatsdSettings | undefined {
  const host = variables.text('STATSD_HOST');
  // Kubernetes sets it to a URL for any Service named "statsd".
  const port = variables.value('STATSD_PORT', (written) => (written.includes('://') ? undefined : parsePort(written)));
  const isDog = variables.isOn('USE_DOG_STATSD');
  const isPlain = variables.text('USE_STATSD') ? variables.isOn('USE_STATSD') : Boolean(host || port);
  const settings = {
    isDog,
    host: host ?? 'localhost',
    port: port ?? 8125,
    flushMs: variables.value('STATS_FLUSH_INTERVAL', parseGoDuration) || 10_000,
    tags: parsePairs(variables.text('EXTRA_TAGS') ?? '', ':'),
    mogrifiers: (variables.text('USE_DOG_STATSD_MOGRIFIERS')?.split(',') ?? []).map((id) =>
      readMogrifier(variables, id),
    ),
  };
  return !variables.isOn('DISABLE_STATS') && (isDog || isPlain) ? settings : undefined;
}
