import { filterInSteps, inSlices } from '../background/steps.js';
import type { Engine } from '../engine/engine.js';
import { counterNameOf, type DescriptorRule, type Level, limitPer, rulesIn } from '../envoy/domain.js';
import type { DomainService } from '../envoy/domain-service.js';
import { matchDescriptor, overrideNameIn, subjectOf } from '../envoy/match.js';
import { type Descriptor, UNIT_MS, UNITS } from '../envoy/messages.js';
import { stemOf } from '../policy/policy.js';
import type { Log } from '../telemetry/log.js';
import { emptyCounters, type NamedCounter, readCounters } from './counters.js';
import { NotFound } from './rules.js';
import type { DescriptorView } from './views.js';

/** By its entries; or as the list of the most limited has it, since a subject may hold only a digest of them. */
export type DescriptorName = { readonly domain: string } & (
  | Pick<Descriptor, 'entries'>
  | { readonly rule: string; readonly subject: string }
);

interface Found {
  readonly rule: DescriptorRule | undefined;
  readonly subject: string;
}

/** Reads and empties the counters of one descriptor of a domain. */
export class DescriptorCounters {
  readonly #engine: Engine;
  readonly #service: DomainService;
  readonly #log: Log;

  constructor(engine: Engine, service: DomainService, log: Log) {
    this.#engine = engine;
    this.#service = service;
    this.#log = log;
  }

  async view(name: DescriptorName): Promise<DescriptorView> {
    const { domain } = name;
    const { rule, subject } = await this.#find(name);
    const counters = this.#countersOf(domain, { rule, subject });
    const { usage, degraded } = await readCounters(this.#engine, counters);
    const ownCount = rule?.terms.limits.length ?? 0;
    const otherUsage = usage.flatMap(({ used }, index) =>
      index >= ownCount && used > 0
        ? { per: UNITS[UNIT_MS.indexOf(counters[index]!.limit.periodMs)]!.toLowerCase(), used }
        : [],
    );
    return { domain, subject, rule: rule?.name, usage: usage.slice(0, ownCount), otherUsage, degraded };
  }

  async reset(name: DescriptorName): Promise<DescriptorView> {
    const found = await this.#find(name);
    await emptyCounters(this.#engine, this.#countersOf(name.domain, found));
    this.#log.info({ domain: name.domain, subject: found.subject }, 'Admin: reset a descriptor');
    return this.view(name);
  }

  async #find(name: DescriptorName): Promise<Found> {
    const { domains, switches } = this.#service;
    const root = domains.get(name.domain);
    if (!root) throw new NotFound('No domain has this name');
    if ('subject' in name) return { rule: await ruleNamed(name.rule, name.domain, root), subject: name.subject };
    const descriptor = { entries: name.entries, limit: null, hitsAddend: null, isNegativeHits: false };
    const matched = matchDescriptor(name.domain, root, descriptor, switches);
    return matched ?? { rule: undefined, subject: subjectOf(descriptor, [], switches) };
  }

  /** The rule's own, and then one for each other unit, since a call may bring a limit of any. */
  #countersOf(domain: string, { rule, subject }: Found): NamedCounter[] {
    const own = rule?.terms.limits ?? [];
    const others = UNIT_MS.flatMap((ms, unit) => (ms > 0 ? limitPer(unit, 0, this.#service.switches) : []));
    const claim = {
      rule: rule ?? { name: overrideNameIn(domain) },
      subject,
      stem: stemOf(subject, counterNameOf(domain)),
    };
    return [...own, ...others.filter(({ id }) => !own.some((limit) => limit.id === id))].map((limit) => ({
      claim,
      limit,
    }));
  }
}

async function ruleNamed(name: string, domain: string, root: Level): Promise<DescriptorRule | undefined> {
  const [rule] = await inSlices(filterInSteps(rulesIn(root), (candidate) => candidate.name === name));
  if (!rule && name !== overrideNameIn(domain)) throw new NotFound('No rule of this domain has this name');
  return rule;
}
