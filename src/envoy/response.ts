import { NEVER } from '../store/store.js';
import type { Hit, HitResult } from './count.js';
import type { Matched } from './match.js';
import {
  CODE,
  type DescriptorStatus,
  type Header,
  MAX_UINT32,
  type RateLimitRequest,
  type RateLimitResponse,
  statusFor,
} from './messages.js';
import { dynamicMetadata } from './metadata.js';
import type { HeaderNames, Switches } from './switches.js';

// What envoyproxy/ratelimit would answer, once the hits of a call are counted.

const UNMATCHED: DescriptorStatus = { code: CODE.OK };
const UNLIMITED: DescriptorStatus = { code: CODE.OK, limitRemaining: MAX_UINT32 };

export interface MatchedCall {
  readonly request: RateLimitRequest;
  /** These two have a place for each descriptor. */
  readonly matches: readonly (Matched | undefined)[];
  readonly hitAt: readonly (Hit | undefined)[];
  readonly hits: Hit[];
}

export const isUnlimited = (matched: Matched | undefined): boolean => matched?.rule.terms.limits.length === 0;
const refuses = ({ rule, result }: Hit): boolean => result?.over === true && !rule.shadow;

/** The last ordinary descriptor that is over, else the first with the least left. */
function headersFor(names: HeaderNames | undefined, hits: Hit[]): Header[] | undefined {
  if (!names) return undefined;
  let shown: HitResult | undefined;
  for (const hit of hits) {
    if (hit.result && (!shown || hit.result.remaining < shown.remaining)) shown = hit.result;
  }
  shown = hits.findLast((hit) => refuses(hit) && !hit.rule.quota)?.result ?? shown;
  return (
    shown && [
      { key: names.limit, value: `${shown.limit}` },
      { key: names.remaining, value: `${shown.remaining}` },
      { key: names.reset, value: `${Math.ceil(shown.resetMs / 1000)}` },
    ]
  );
}

/** Every ordinary descriptor must have room again, and one of the quotas. */
function retryMsOf(hits: Hit[], withQuotas: boolean): number {
  const waits = (quota: boolean): number[] =>
    hits
      .filter(({ rule }) => rule.quota === quota)
      .map(({ rule, result }) => (rule.shadow ? 0 : (result?.retryMs ?? 0)));
  return Math.max(1, ...waits(false), withQuotas ? Math.min(...waits(true)) : 0);
}

/** Under QUOTA_MODE a descriptor without a limit is a quota too, and one that never runs out. */
function quotasCanDeny({ matches, hitAt, hits }: MatchedCall, switches: Switches): boolean {
  return (
    hits.some(({ rule }) => rule.quota) &&
    !(switches.quota && hitAt.some((hit, index) => !hit && !isUnlimited(matches[index])))
  );
}

export function isOverLimit(call: MatchedCall, switches: Switches): boolean {
  return (
    call.hits.some((hit) => refuses(hit) && !hit.rule.quota) ||
    (quotasCanDeny(call, switches) && call.hits.every((hit) => !hit.rule.quota || refuses(hit)))
  );
}

export function responseTo(call: MatchedCall, allowed: boolean, switches: Switches): RateLimitResponse {
  const { request, matches, hitAt, hits } = call;
  const response: RateLimitResponse = {
    overallCode: allowed ? CODE.OK : CODE.OVER_LIMIT,
    statuses: hitAt.map((hit, index) => {
      if (hit?.result) return statusFor(refuses(hit) ? CODE.OVER_LIMIT : CODE.OK, hit.result, hit.rule.alias);
      return isUnlimited(matches[index]) ? UNLIMITED : UNMATCHED;
    }),
    responseHeadersToAdd: headersFor(switches.responseHeaders, hits),
    requestHeadersToAdd: headersFor(switches.requestHeaders, hits),
  };
  const retryMs = allowed ? NEVER : retryMsOf(hits, quotasCanDeny(call, switches));
  if (retryMs !== NEVER && (switches.responseHeaders || switches.algorithm)) {
    response.responseHeadersToAdd ??= [];
    response.responseHeadersToAdd.push({ key: 'Retry-After', value: `${Math.ceil(retryMs / 1000)}` });
  }
  if (switches.metadata) {
    response.dynamicMetadata = dynamicMetadata(
      request,
      hits.map((hit) => (!refuses(hit) && hit.rule.metadata) || {}),
      switches,
    );
  }
  return response;
}
