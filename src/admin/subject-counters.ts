import { filterInSteps, forEachInSteps, giveWay, inSlices } from '../background/steps.js';
import type { Engine } from '../engine/engine.js';
import { inForce, withCustomLimit } from '../engine/settings.js';
import { stemOf } from '../policy/policy.js';
import { isWritten, type WrittenRule } from '../policy/rule.js';
import { attributesIn } from '../policy/subject.js';
import { CannotSearch, Unavailable } from '../store/store.js';
import { emptyCounters, type NamedCounter, readCounters } from './counters.js';
import type { Caller } from './settings.js';
import type { SubjectKind, SubjectView, UsageView } from './views.js';

/** Redis serves no check while it runs a script. */
const COUNTERS_AT_ONCE = 100;
const MAX_COMBINATIONS_SHOWN = 5000;

/** Finds the keys of counters whose subject has this part among others, a page at a time. */
export type KeySearch = (part: string) => AsyncIterable<string[]>;

interface CallersCounter extends NamedCounter {
  /** Not left over from another tier or an earlier setting. */
  readonly current: boolean;
}

const combines = ({ spec }: WrittenRule): boolean => Array.isArray(spec.by) && spec.by.length > 1;

/** Reads and empties all the counters of one user, API key or address. */
export class SubjectCounters {
  readonly #engine: Engine;
  readonly #search: KeySearch;

  constructor(engine: Engine, search: KeySearch) {
    this.#engine = engine;
    this.#search = search;
  }

  rulesCounting(kind: SubjectKind): Promise<WrittenRule[]> {
    const rules = this.#engine.policy.rules.filter(isWritten);
    return inSlices(filterInSteps(rules, ({ spec }) => attributesIn(spec.by).includes(kind)));
  }

  /** Without Redis, it gives what this process knows. */
  async usageOf(caller: Caller, tier: string): Promise<Pick<SubjectView, 'usage' | 'degraded' | 'combinationsHidden'>> {
    const usage: UsageView[] = [];
    let degraded = false;
    try {
      for await (const counters of this.#countersOf(caller, tier, MAX_COMBINATIONS_SHOWN)) {
        const read = await readCounters(this.#engine, counters);
        const isShownUnused = ({ current, limit }: CallersCounter): boolean =>
          current && (limit.role === 'quota' || limit.role === 'slots');
        degraded ||= read.degraded;
        usage.push(...read.usage.filter(({ used }, index) => used !== 0 || isShownUnused(counters[index]!)));
      }
    } catch (error) {
      if (error instanceof CannotSearch) return { usage, degraded, combinationsHidden: true };
      if (!(error instanceof Unavailable)) throw error;
      degraded = true;
    }
    return { usage, degraded };
  }

  /** Throws `Unavailable` or `CannotSearch` unless it has emptied every one. */
  async reset(caller: Caller, tier: string): Promise<void> {
    let hasBegun = false;
    try {
      for await (const counters of this.#countersOf(caller, tier, Infinity)) {
        await emptyCounters(this.#engine, counters);
        hasBegun = true;
      }
    } catch (error) {
      throw error instanceof Unavailable ? new Unavailable(error.message, hasBegun || error.mayHaveRun) : error;
    }
  }

  /** Each rule that counts the caller, with each subject under which it does. */
  async *#subjectsOf({ kind, subject: own }: Caller, most: number): AsyncGenerator<[WrittenRule, string][]> {
    const rules = await this.rulesCounting(kind);
    yield rules.filter((rule) => !combines(rule)).map((rule) => [rule, own]);

    // Only the store knows which combinations, such as a key and an endpoint, are in use.
    const combining = new Map(rules.filter(combines).map((rule) => [rule.name, rule]));
    const stems = new Set<string>();
    for await (const keys of combining.size > 0 ? this.#search(own) : []) {
      const found: [WrittenRule, string][] = [];
      await inSlices(
        forEachInSteps(keys, (key) => {
          const [stem = '', subject = '', name = ''] = /^\{(.*)\}:(.*):/.exec(key) ?? [];
          const rule = combining.get(name);
          if (!rule || stems.has(stem) || stems.size >= most || !subject.split(',').includes(own)) return;
          stems.add(stem);
          found.push([rule, subject]);
        }),
      );
      yield found;
      if (stems.size >= most) return;
    }
  }

  async *#countersOf(caller: Caller, tier: string, mostCombinations: number): AsyncGenerator<CallersCounter[]> {
    for await (const subjects of this.#subjectsOf(caller, mostCombinations)) {
      const counters: CallersCounter[] = [];
      await inSlices(
        forEachInSteps(subjects, ([rule, subject]) => counters.push(...this.#countersIn(rule, subject, caller, tier))),
      );
      for (let first = 0; first < counters.length; first += COUNTERS_AT_ONCE) {
        // In memory nothing else would give checks a turn.
        await giveWay();
        yield counters.slice(first, first + COUNTERS_AT_ONCE);
      }
    }
  }

  #countersIn(rule: WrittenRule, subject: string, { subject: own }: Caller, tier: string): CallersCounter[] {
    const custom = this.#engine.settingsTable.get(own)?.limit;
    const usual = rule.termsFor(subject, tier) ?? rule.termsWith('unlimited');
    const claim = { rule, subject, stem: stemOf(subject, rule.name), terms: usual, cost: 0 };
    const customTerms = custom ? withCustomLimit(claim, [own, custom]).terms : usual;
    const current = inForce(custom, Date.now()) ? customTerms : usual;
    const limits = [current, usual, customTerms, ...rule.tierTerms].flatMap(({ limits }) => limits);
    const distinct = limits.filter(({ id }, index) => limits.findIndex((limit) => limit.id === id) === index);
    return distinct.map((limit) => ({ claim, limit, current: current.limits.includes(limit) }));
  }
}
