import { parseHeaderName } from '../policy/attribute.js';
import { parseRatio, VariableReader } from './variables.js';

export const DOMAIN_ALGORITHMS = ['sliding-window', 'token-bucket'] as const;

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
  readonly calendarMonths: boolean;
  /** The dots of keys and values become `_` in the names of metrics. */
  readonly hidesDots: boolean;
  /** From `--domain-algorithm`: counts each "N a unit" as this Weir limit. */
  readonly algorithm?: (typeof DOMAIN_ALGORITHMS)[number];
  /** The domains come over xDS. */
  readonly isStreamed?: boolean;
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
    calendarMonths: variables.isOn('USE_CALENDAR_MONTH_RATE_LIMIT'),
    hidesDots: variables.isOn('SANITIZE_DESCRIPTOR_METRIC_DOTS'),
  };
}

export const DEFAULT_SWITCHES: Switches = readSwitches(new VariableReader({}));
