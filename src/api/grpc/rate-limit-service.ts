import type { Decision } from '../../engine/decision.js';
import { NATIVE_DOMAIN } from '../../envoy/domain.js';
import { CODE, headerList, type RateLimitRequest, type RateLimitResponse, statusFor } from '../../envoy/messages.js';
import { toStruct } from '../../envoy/struct.js';
import { extended } from '../../extended.js';
import { type Costs, costIn } from '../../policy/budget.js';
import { MAX_COUNT } from '../../policy/rate.js';
import { parseAddress, UNREADABLE } from '../../request/address.js';
import { clientOf, hopsIn, withoutPeer } from '../../request/client-address.js';
import { bearerTokensIn, withRepeatsApart } from '../../request/repeats.js';
import { type Attributes, type Identity, InvalidInput } from '../../request/request.js';
import { MAX_DESCRIPTORS, MAX_FORWARDED_LENGTH, MAX_MAP_ENTRIES } from '../bounds.js';
import type { Checks } from '../checks.js';
import { Refusal } from '../failure.js';
import { denialBody } from '../reply-json.js';
import type { Service } from '../service.js';
import { ticketMetadata } from '../ticket.js';
import { type Answer, defineMethod, type Method } from './method.js';
import { decodeUsualRequest } from './rate-limit-decoder.js';
import { encodeUsualResponse } from './rate-limit-encoder.js';

const isTooLong = ({ key, value }: { key: string; value: string }): boolean =>
  key.length + value.length > MAX_FORWARDED_LENGTH;

function refuseBadInput({ domain, descriptors }: RateLimitRequest): void {
  if (domain === '') throw new InvalidInput('rate limit domain must not be empty');
  if (descriptors.length === 0) throw new InvalidInput('rate limit descriptor list must not be empty');
  if (descriptors.length > MAX_DESCRIPTORS) throw new InvalidInput(`descriptors: has over ${MAX_DESCRIPTORS} entries`);
  for (let index = 0; index < descriptors.length; index++) {
    const { entries, hitsAddend } = descriptors[index]!;
    if (entries.length > MAX_MAP_ENTRIES)
      throw new InvalidInput(`descriptors[${index}]: has over ${MAX_MAP_ENTRIES} entries`);
    if (entries.some(isTooLong)) {
      throw new InvalidInput(`descriptors[${index}]: an entry is over ${MAX_FORWARDED_LENGTH} characters`);
    }
    if (hitsAddend && Number(hitsAddend.value) > MAX_COUNT) {
      throw new InvalidInput(`descriptors[${index}].hits_addend: is over ${MAX_COUNT}`);
    }
  }
}

/** Envoy can send only the whole header, and a bearer token must be the same key here as on the other interfaces. */
function apiKeyIn(value: string, { apiKeyHeader }: Identity): string {
  return apiKeyHeader === 'authorization' && /\bbearer\s/i.test(value) ? bearerTokensIn(value) : value;
}

/** Takes `remote_address` as the peer, where a descriptor has the header that names the client. */
function followForwardingHeader(attributes: Attributes, identity: Identity): void {
  const peer = attributes.ip!.text;
  const headers = attributes.headers!;
  const { address, ignored } = clientOf(peer, withoutPeer(hopsIn(headers, identity), peer), headers, identity);
  attributes.ip = address;
  attributes.ignoredHeader = ignored;
}

/** A descriptor with this entry gives its `hits_addend` as that unit's cost. */
const UNIT_KEY = 'weir_unit';

/** Adjusts each unit that has a cost, and the rules without a unit if there is a `cost`. */
async function adjustAll(
  { engine }: Checks,
  request: Attributes,
  cost: number | undefined,
  costs: Costs = {},
  timeoutMs?: number,
): Promise<Decision> {
  const plain = cost === undefined ? [] : [engine.adjust(request, cost, undefined, timeoutMs)];
  const inUnits = Object.entries(costs).map(([unit, delta]) => engine.adjust(request, delta, unit, timeoutMs));
  return (await Promise.all([...plain, ...inUnits]))[0]!;
}

/** The entries of all descriptors together describe one request. */
function decide(checks: Checks, { descriptors, hitsAddend }: RateLimitRequest, timeoutMs: number): Promise<Decision> {
  const { identity } = checks.engine.policy;
  const attributes: Attributes = {};
  let labels: Record<string, string> | undefined;
  let cost: number | undefined;
  let costs: Record<string, number> | undefined;
  let isAdjustment = false;
  let isRefund = false;
  for (const descriptor of descriptors) {
    let unit: string | undefined;
    for (const { key, value } of descriptor.entries) {
      if (value === '') continue;
      if (key === 'remote_address') attributes.ip = parseAddress(value) ?? UNREADABLE;
      else if (key === 'api_key') attributes.apiKey = apiKeyIn(value, identity);
      else if (key === 'user') attributes.user = value;
      else if (key === 'tier') attributes.tier = value;
      else if (key === 'method') attributes.method = value;
      else if (key === 'host') attributes.host = value;
      else if (key === 'path') attributes.path = value;
      else if (key === UNIT_KEY) unit = value;
      else if (key === 'weir_action') {
        if (value !== 'adjust') throw new InvalidInput('weir_action: must be "adjust"');
        isAdjustment = true;
      } else {
        labels ??= {};
        labels[key] = value;
        if (key.startsWith('header.'))
          attributes.headers = extended(attributes.headers ?? {}, { [key.slice(7).toLowerCase()]: value });
      }
    }
    const hits = descriptor.hitsAddend ? Number(descriptor.hitsAddend.value) : undefined;
    isAdjustment ||= descriptor.isNegativeHits === true;
    if (unit === undefined) {
      if (hits !== undefined) cost = Math.max(cost ?? 0, hits);
      isRefund ||= descriptor.isNegativeHits === true;
    } else {
      if (hits === undefined && !hitsAddend) checks.engine.budgetObserver?.missingCost(unit);
      // As with `cost`, the largest counts if several descriptors give one.
      const size = Math.max(Math.abs(costIn(costs, unit) ?? 0), hits ?? hitsAddend);
      costs = extended(costs ?? {}, { [unit]: descriptor.isNegativeHits ? -size : size });
    }
  }
  attributes.labels = labels;
  if (attributes.headers && attributes.ip) followForwardingHeader(attributes, identity);
  const request = withRepeatsApart(attributes, identity);
  if (!isAdjustment) return checks.checkForGateway(request, timeoutMs, { cost: cost ?? (hitsAddend || 1), costs });
  // Beside a unit's cost, descriptors that only say who is asking adjust nothing.
  if (!costs || isRefund) cost ??= hitsAddend || 1;
  return adjustAll(checks, request, isRefund ? -cost! : cost, costs, timeoutMs);
}

/** Throws at once on bad input. */
export function shouldRateLimit(
  { checks, domains }: Service,
  request: RateLimitRequest,
  timeoutMs: number,
): Promise<Answer<RateLimitResponse>> {
  const isNative = request.domain === NATIVE_DOMAIN;
  try {
    refuseBadInput(request);
    checks.makeRoom();
    // An error, and not "no limit", so that a gateway that fails closed does so.
    if (!isNative && domains.isAwaitingConfiguration)
      throw new Refusal('unavailable', 'no rate limit configuration loaded');
  } catch (error) {
    if (!isNative) domains.statistics.addFailedCall();
    throw error;
  }
  return isNative
    ? decide(checks, request, timeoutMs).then((decision) => answerFor(checks, request, decision))
    : domains.answer(request, checks.delayed.maxDelayMs(timeoutMs), timeoutMs);
}

function answerFor(checks: Checks, request: RateLimitRequest, decision: Decision): Answer<RateLimitResponse> {
  const { allowed, top } = decision;
  const overallCode = allowed ? CODE.OK : CODE.OVER_LIMIT;
  const status = top ? statusFor(overallCode, top, top.rule.name) : { code: CODE.OK };
  const headers = checks.headers(decision);
  if (!allowed) headers['content-type'] = 'application/json';
  const response = {
    overallCode,
    statuses: request.descriptors.map(() => status),
    responseHeadersToAdd: top && headerList(headers),
    dynamicMetadata: ticketMetadata(decision.ticket),
    rawBody: allowed ? undefined : Buffer.from(denialBody(decision)),
  };
  return { response, delayMs: decision.delayMs, tickets: [decision.ticket] };
}

export function rateLimitServiceMethod(service: Service): Method {
  const method = defineMethod(
    'envoy.service.ratelimit.v3.RateLimitService',
    'ShouldRateLimit',
    (request: RateLimitRequest, timeoutMs) => shouldRateLimit(service, request, timeoutMs),
  );
  const encode = (response: RateLimitResponse): Buffer =>
    encodeUsualResponse(response) ??
    method.encode(
      response.dynamicMetadata ? { ...response, dynamicMetadata: toStruct(response.dynamicMetadata) } : response,
    );
  return { ...method, decode: (prefixed) => decodeUsualRequest(prefixed) ?? method.decode(prefixed), encode };
}
