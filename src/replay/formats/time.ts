const MONTHS = ['jan', 'feb', 'mar', 'apr', 'may', 'jun', 'jul', 'aug', 'sep', 'oct', 'nov', 'dec'];
const COMMON_LOG = /^(\d\d?)\/([a-z]{3})\/(\d{4}):(\d\d:\d\d:\d\d(?:\.\d+)?)(?: ([+-]\d\d:?\d\d))?$/i;
const ISO = /^(\d{4})[-/](\d\d)[-/](\d\d)[T ](\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?:Z|UTC|([+-]\d\d(?::?\d\d)?))?$/i;
const EPOCH = /^\d+(?:\.\d+)?$/;

function fromParts(year: string, month: number, day: number, clock: string, zone = '+00'): number | undefined {
  const midnight = Date.UTC(Number(year), month - 1, day);
  if (!(midnight >= 0) || new Date(midnight).getUTCMonth() !== month - 1) return undefined;
  const offset = zone.replace(':', '').padEnd(5, '0');
  const time = midnight + Date.parse(`1970-01-01T${clock.replace(',', '.')}${offset}`);
  return time >= 0 ? time : undefined;
}

/** Seconds, milliseconds, microseconds or nanoseconds: from 1973 to 5138, the size tells which. */
function fromEpoch(count: number): number | undefined {
  if (!(count >= 0 && count < 1e20)) return undefined;
  if (count < 1e11) return Math.round(count * 1000);
  return Math.round(count / (count < 1e14 ? 1 : count < 1e17 ? 1e3 : 1e6));
}

function fromText(written: string): number | undefined {
  const iso = ISO.exec(written);
  if (iso) return fromParts(iso[1]!, Number(iso[2]), Number(iso[3]), iso[4]!, iso[5]);
  const parts = COMMON_LOG.exec(written);
  if (!parts) return EPOCH.test(written) ? fromEpoch(Number(written)) : undefined;
  return fromParts(parts[3]!, MONTHS.indexOf(parts[2]!.toLowerCase()) + 1, Number(parts[1]), parts[4]!, parts[5]);
}

/** Neighbouring lines mostly share a few times. */
const recent = new Map<string, number | undefined>();
const MAX_RECENT = 64;

/** Whole milliseconds since the epoch. A time without a zone is UTC, so that every machine gives the same report. */
export function parseTime(written: unknown): number | undefined {
  if (typeof written === 'number') return fromEpoch(written);
  if (typeof written !== 'string') return undefined;
  const known = recent.get(written);
  if (known !== undefined) return known;
  if (recent.size === MAX_RECENT) recent.clear();
  const time = fromText(written.trim());
  recent.set(written, time);
  return time;
}
