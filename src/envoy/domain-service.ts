import type { Engine } from '../engine/engine.js';
import { stemOf } from '../policy/policy.js';
import { keyText } from '../policy/subject.js';
import { answerByFor, NEVER } from '../store/store.js';
import { countHits, type Hit, type HitResult } from './count.js';
import { type Domains, rulesInDomains } from './domain.js';
import { type Matched, matchDescriptor } from './match.js';
import {
  CODE,
  type DescriptorStatus,
  type Header,
  MAX_UINT32,
  type RateLimitRequest,
  type RateLimitResponse,
  statusFor,
  UNIT_MS,
  UNITS,
} from './messages.js';
import { dynamicMetadata } from './metadata.js';
import { Statistics } from './statistics.js';
import type { HeaderNames, Switches } from './switches.js';

const UNMATCHED: DescriptorStatus = { code: CODE.OK };
const UNLIMITED: DescriptorStatus = { code: CODE.OK, limitRemaining: MAX_UINT32 };

/** Stands in a counter's key where a Weir policy has its rule's name. */
export const counterNameOf = (domain: string): string => `/${keyText(domain)}`;

const isUnlimited = (matched: Matched | undefined): boolean => matched?.rule.terms.limits.length === 0;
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
function retryMsOf(hits: Hit[], quotasCanDeny: boolean): number {
  const waits = (quota: boolean): number[] =>
    hits
      .filter(({ rule }) => rule.quota === quota)
      .map(({ rule, result }) => (rule.shadow ? 0 : (result?.retryMs ?? 0)));
  return Math.max(1, ...waits(false), quotasCanDeny ? Math.min(...waits(true)) : 0);
}

/** Answers for the domains of envoyproxy/ratelimit's files, as it would. */
export class DomainService {
  domains: Domains = new Map();
  readonly statistics: Statistics;
  /** An xDS server has yet to send its first configuration. */
  isAwaitingConfiguration = false;
  readonly switches: Switches;
  readonly #engine: Engine;

  constructor(engine: Engine, switches: Switches) {
    this.#engine = engine;
    this.switches = switches;
    this.statistics = new Statistics(switches.nearLimitRatio);
  }

  async answer(
    request: RateLimitRequest,
    maxDelayMs: number,
    timeoutMs: number,
  ): Promise<{ response: RateLimitResponse; delayMs: number }> {
    const started = performance.now();
    const { switches, statistics } = this;
    const root = this.domains.get(request.domain);
    if (!root) statistics.addUnknownDomain(request.domain, request.descriptors.length);
    const matches = request.descriptors.map(
      (descriptor) => root && matchDescriptor(request.domain, root, descriptor, switches),
    );
    const counterName = counterNameOf(request.domain);
    const hitAt = matches.map((_matched, index) => toHit(request, matches, index, counterName));
    const hits = hitAt.includes(undefined) ? hitAt.filter((hit) => hit !== undefined) : (hitAt as Hit[]);
    const patience = { maxDelayMs, answerBy: answerByFor(timeoutMs, started) };
    const { delayMs, degraded, giveBack } = await countHits(this.#engine, hits, switches.stopIncrement, patience);

    // Under QUOTA_MODE a descriptor without a limit is a quota too, and one that never runs out.
    const quotasCanDeny =
      hits.some(({ rule }) => rule.quota) &&
      !(switches.quota && hitAt.some((hit, index) => !hit && !isUnlimited(matches[index])));
    const over =
      hits.some((hit) => refuses(hit) && !hit.rule.quota) ||
      (quotasCanDeny && hits.every((hit) => !hit.rule.quota || refuses(hit)));
    const allowed = !over || switches.shadow;
    if (!allowed && giveBack) await giveBack();

    const response: RateLimitResponse = {
      overallCode: allowed ? CODE.OK : CODE.OVER_LIMIT,
      statuses: hitAt.map((hit, index) => {
        if (hit?.result) return statusFor(refuses(hit) ? CODE.OVER_LIMIT : CODE.OK, hit.result, hit.rule.alias);
        return isUnlimited(matches[index]) ? UNLIMITED : UNMATCHED;
      }),
      responseHeadersToAdd: headersFor(switches.responseHeaders, hits),
      requestHeadersToAdd: headersFor(switches.requestHeaders, hits),
    };
    const retryMs = allowed ? NEVER : retryMsOf(hits, quotasCanDeny);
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

    const { observer } = this.#engine;
    for (const hit of hits) {
      if (!hit.result) continue;
      statistics.add(hit, hit.result);
      if (hit.result.over) observer?.ruled(hit, allowed || hit.rule.shadow ? 'shadow_denied' : 'denied');
      else if (allowed) observer?.ruled(hit, 'allowed');
    }
    const seconds = (performance.now() - started) / 1000;
    observer?.checked({ allowed, degraded }, seconds);
    statistics.addCall(seconds);
    if (degraded) statistics.events.redis_error++;
    if (over && allowed) statistics.events.global_shadow_mode++;
    return { response, delayMs: allowed && !switches.shadow ? delayMs : 0 };
  }

  /** The lines of `/rlconfig`. */
  *describe(): Generator<string> {
    for (const { name, terms, shadow, quota } of rulesInDomains(this.domains)) {
      for (const { periodMs, count } of terms.limits.length > 0 ? terms.limits : [{ periodMs: 0, count: 0 }]) {
        const unit = UNITS[UNIT_MS.indexOf(periodMs)] ?? `${periodMs}ms`;
        yield `${name}: unit=${unit} requests_per_unit=${count}, shadow_mode: ${shadow}, quota_mode: ${quota}\n`;
      }
    }
  }
}

/** A rule that another matched rule replaces is as if unmatched. */
function toHit(
  { descriptors, hitsAddend }: RateLimitRequest,
  matches: (Matched | undefined)[],
  index: number,
  counterName: string,
): Hit | undefined {
  const matched = matches[index];
  if (!matched || isUnlimited(matched)) return undefined;
  const { rule, subject, detailedName } = matched;
  if (rule.alias && matches.some((other) => other?.rule.replaces.includes(rule.alias!))) return undefined;
  const { hitsAddend: own, isNegativeHits } = descriptors[index]!;
  const cost = own ? Number(own.value) : hitsAddend || 1;
  const stem = stemOf(subject, counterName);
  return {
    rule,
    subject,
    stem,
    terms: rule.terms,
    cost: isNegativeHits ? 0 - cost : cost,
    mayBeReport: !!own,
    detailedName,
    result: undefined,
  };
}
