import { isRecord } from '../policy/document.js';
import { digestOf } from '../policy/subject.js';
import { holdsCredential } from './domain.js';
import { type RateLimitRequest, UNITS } from './messages.js';
import type { Switches } from './switches.js';

type Metadata = Record<string, unknown>;

/** A deep merge in which the first writer wins. */
function merge(first: Metadata, second: Metadata): Metadata {
  const merged = { ...second, ...first };
  for (const [key, value] of Object.entries(first)) {
    if (isRecord(value) && isRecord(second[key])) merged[key] = merge(value, second[key]);
  }
  return merged;
}

/** What `RESPONSE_DYNAMIC_METADATA` returns: the request, and the metadata of the rules that passed. */
export function dynamicMetadata(
  { domain, descriptors, hitsAddend }: RateLimitRequest,
  passed: Metadata[],
  switches: Switches,
): Metadata {
  const described = descriptors.map(({ entries, limit, hitsAddend: cost }) => ({
    entries: entries.map(({ key, value }) => `${key}=${holdsCredential(key, switches) ? digestOf(value) : value}`),
    ...(limit && { limit: `requests_per_unit:${limit.requestsPerUnit} unit:${UNITS[limit.unit]}` }),
    ...(cost && { hitsAddend: Number(cost.value) }),
  }));
  const metadata = passed.reduce(merge, {});
  return {
    domain,
    descriptors: described,
    ...(hitsAddend && { hitsAddend }),
    ...(Object.keys(metadata).length > 0 && { metadata }),
  };
}
