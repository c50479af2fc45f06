import type { Engine } from '../engine/engine.js';
import { stemWith } from '../policy/policy.js';
import { answerByFor } from '../store/store.js';
import { type Counted, countHits, type Hit } from './count.js';
import { type Domain, type Domains, rulesInDomains } from './domain.js';
import { type Matched, matchDescriptor } from './match.js';
import { type RateLimitRequest, type RateLimitResponse, UNIT_MS, UNITS } from './messages.js';
import { isOverLimit, isUnlimited, type MatchedCall, responseTo } from './response.js';
import { Statistics } from './statistics.js';
import type { Switches } from './switches.js';

interface DomainAnswer {
  readonly response: RateLimitResponse;
  readonly delayMs: number;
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

  answer(request: RateLimitRequest, maxDelayMs: number, timeoutMs: number): Promise<DomainAnswer> {
    const started = performance.now();
    const { switches } = this;
    const root = this.domains.get(request.domain);
    if (!root) this.statistics.addUnknownDomain(request.domain, request.descriptors.length);
    const matches = request.descriptors.map(
      (descriptor) => root && matchDescriptor(request.domain, root, descriptor, switches),
    );
    const hitAt = matches.map((_matched, index) => root && toHit(request, matches, index, root));
    const hits = hitAt.includes(undefined) ? hitAt.filter((hit) => hit !== undefined) : (hitAt as Hit[]);
    const call = { request, matches, hitAt, hits };
    const patience = { maxDelayMs, answerBy: answerByFor(timeoutMs, started) };

    return countHits(this.#engine, hits, switches.stopIncrement, patience, (counted) => {
      const isOver = isOverLimit(call, switches);
      if (!isOver || switches.shadow || !counted.giveBack) return this.#finish(call, counted, isOver, started);
      return counted.giveBack().then(() => this.#finish(call, counted, isOver, started));
    });
  }

  #finish(call: MatchedCall, { delayMs, degraded }: Counted, isOver: boolean, started: number): DomainAnswer {
    const { switches, statistics } = this;
    const { observer } = this.#engine;
    const allowed = !isOver || switches.shadow;
    const response = responseTo(call, allowed, switches);
    for (const hit of call.hits) {
      if (!hit.result) continue;
      statistics.add(hit, hit.result);
      if (hit.result.over) observer?.ruled(hit, allowed || hit.rule.shadow ? 'shadow_denied' : 'denied');
      else if (allowed) observer?.ruled(hit, 'allowed');
    }
    const seconds = (performance.now() - started) / 1000;
    observer?.checked({ allowed, degraded }, seconds);
    statistics.addCall(seconds);
    if (degraded) statistics.events.redis_error++;
    if (isOver && allowed) statistics.events.global_shadow_mode++;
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
  { stemEnd }: Domain,
): Hit | undefined {
  const matched = matches[index];
  if (!matched || isUnlimited(matched)) return undefined;
  const { rule, subject, detailedName } = matched;
  if (rule.alias && matches.some((other) => other?.rule.replaces.includes(rule.alias!))) return undefined;
  const { hitsAddend: own, isNegativeHits } = descriptors[index]!;
  const cost = own ? Number(own.value) : hitsAddend || 1;
  const stem = stemWith(subject, stemEnd);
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
