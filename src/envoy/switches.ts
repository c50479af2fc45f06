import { parseHeaderName } from '../policy/attribute.js';
import { parseSwitch } from '../policy/fields.js';

export type Variables = Readonly<Record<string, string | undefined>>;

/** Reads variables, naming one that is wrong, and keeps note of which were asked for. */
export class VariableReader {
  readonly asked = new Set<string>();
  readonly #variables: Variables;

  constructor(variables: Variables) {
    this.#variables = variables;
  }

  text(name: string): string | undefined {
    this.asked.add(name);
    return this.#variables[name]?.trim() || undefined;
  }

  value<Value>(name: string, read: (written: string) => Value): Value | undefined {
    const written = this.text(name);
    try {
      return written === undefined ? undefined : read(written);
    } catch (error) {
      throw new Error(`${name}: ${(error as Error).message}`);
    }
  }

  /** Go also reads `t` and `f`. */
  isOn(name: string): boolean {
    return (
      this.value(name, (written) => /^t$/i.test(written) || (!/^f$/i.test(written) && parseSwitch(written))) ?? false
    );
  }
}

export interface HeaderNames {
  readonly limit: string;
  readonly remaining: string;
  readonly reset: string;
}

/** The variables of envoyproxy/ratelimit that change how its domain files are read and answered. */
export interface Switches {
  readonly mergeDomains: boolean;
  readonly shadow: boolean;
  readonly quota: boolean;
  readonly stopIncrement: boolean;
  readonly metadata: boolean;
  readonly nearLimitRatio: number;
  readonly responseHeaders: HeaderNames | undefined;
  readonly requestHeaders: HeaderNames | undefined;
}

function parseRatio(written: string): number {
  if (!(Number(written) >= 0 && Number(written) <= 1)) throw new Error('must be from 0 to 1');
  return Number(written);
}

function headerNames(variables: VariableReader, enabled: string, prefix: string): HeaderNames | undefined {
  const name = (part: string): string =>
    variables.value(`${prefix}_${part.toUpperCase()}_HEADER`, (written) => parseHeaderName(written) && written) ??
    `RateLimit-${part}`;
  const names = { limit: name('Limit'), remaining: name('Remaining'), reset: name('Reset') };
  return variables.isOn(enabled) ? names : undefined;
}

export function readSwitches(variables: VariableReader = new VariableReader(process.env)): Switches {
  return {
    mergeDomains: variables.isOn('MERGE_DOMAIN_CONFIG'),
    shadow: variables.isOn('SHADOW_MODE'),
    quota: variables.isOn('QUOTA_MODE'),
    stopIncrement: variables.isOn('STOP_CACHE_KEY_INCREMENT_WHEN_OVERLIMIT'),
    metadata: variables.isOn('RESPONSE_DYNAMIC_METADATA'),
    nearLimitRatio: variables.value('NEAR_LIMIT_RATIO', parseRatio) ?? 0.8,
    responseHeaders: headerNames(variables, 'LIMIT_RESPONSE_HEADERS_ENABLED', 'LIMIT'),
    requestHeaders: headerNames(variables, 'LIMIT_REQUEST_HEADERS_ENABLED', 'LIMIT_REQUEST'),
  };
}

export const DEFAULT_SWITCHES: Switches = readSwitches(new VariableReader({}));
