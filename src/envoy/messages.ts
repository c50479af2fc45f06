// The messages of Envoy's rate-limit service, as they are decoded and encoded.

export const CODE = { OK: 1, OVER_LIMIT: 2 } as const;

export const UNITS = ['UNKNOWN', 'SECOND', 'MINUTE', 'HOUR', 'DAY', 'MONTH', 'YEAR', 'WEEK'] as const;

/** Each unit's length, at its number on the wire. */
export const UNIT_MS: readonly number[] = [0, 1, 60, 3600, 86_400, 2_592_000, 31_536_000, 604_800].map(
  (seconds) => seconds * 1000,
);

export const MAX_UINT32 = 2 ** 32 - 1;

export interface Descriptor {
  readonly entries: readonly { readonly key: string; readonly value: string }[];
  readonly limit: { readonly requestsPerUnit: number; readonly unit: number } | null;
  /** The value is 64 bits wide, and `Number` reads it. */
  readonly hitsAddend: { readonly value: unknown } | null;
  readonly isNegativeHits: boolean;
}

export interface RateLimitRequest {
  readonly domain: string;
  readonly descriptors: readonly Descriptor[];
  readonly hitsAddend: number;
}

export interface DescriptorStatus {
  code: number;
  currentLimit?: { requestsPerUnit: number; unit: number; name?: string };
  limitRemaining?: number;
  durationUntilReset?: { seconds: number };
}

export interface Header {
  key: string;
  value: string;
}

export interface RateLimitResponse {
  overallCode: number;
  statuses: DescriptorStatus[];
  responseHeadersToAdd?: Header[];
  requestHeadersToAdd?: Header[];
  rawBody?: Buffer;
  /** Plain data, not yet a Struct. */
  dynamicMetadata?: object;
}

export interface Figures {
  readonly limit: number;
  readonly windowMs: number;
  readonly remaining: number;
  readonly resetMs: number;
}

export function statusFor(
  code: number,
  { limit, windowMs, remaining, resetMs }: Figures,
  name?: string,
): DescriptorStatus {
  return {
    code,
    currentLimit: { requestsPerUnit: Math.min(limit, MAX_UINT32), unit: Math.max(0, UNIT_MS.indexOf(windowMs)), name },
    limitRemaining: Math.min(remaining, MAX_UINT32),
    // Envoy reads only the seconds, so they round up.
    durationUntilReset: { seconds: Math.min(Math.ceil(resetMs / 1000), MAX_UINT32) },
  };
}

export function headerList(headers: Record<string, string>): Header[] {
  const list: Header[] = [];
  for (const key in headers) list.push({ key, value: headers[key]! });
  return list;
}
