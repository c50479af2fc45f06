import type { Decision } from '../engine/decision.js';
import type { EngineObserver, Ruling } from '../engine/observer.js';
import type { Policy, Rule, RuleClaim } from '../policy/policy.js';
import type { RuleReport } from './report.js';
import { RuleTally } from './rule-tally.js';

/** Keeps a tally for each rule of a policy, while an engine decides one request after another by `watched`. */
export class RuleTallies implements EngineObserver {
  readonly watched: Policy;
  /** Whether a shadow rule would deny the current request. */
  isDeniedInShadow = false;
  readonly #tallies: ReadonlyMap<string, RuleTally>;
  /** The claims that were ruled on for the current request. */
  #ruled: RuleClaim[] = [];
  #requests = 0;

  constructor(policy: Policy) {
    this.#tallies = new Map(policy.rules.map((rule) => [rule.name, new RuleTally(rule, () => this.#requests)]));
    // Requests that meet only rules without a `match` are all given the same list.
    let last: { rules: readonly Rule[]; watched: readonly Rule[] } | undefined;
    const candidates: Policy['candidates'] = (request) => {
      const rules = policy.candidates(request);
      if (rules !== last?.rules) last = { rules, watched: rules.map(({ name }) => this.#tallies.get(name)!.watched) };
      return last.watched;
    };
    this.watched = { ...policy, candidates };
  }

  ruled(claim: RuleClaim, ruling: Ruling): void {
    this.#ruled.push(claim);
    if (ruling !== 'allowed') this.#tallies.get(claim.rule.name)?.addDenial(claim);
    this.isDeniedInShadow ||= ruling === 'shadow_denied';
  }

  checked(): void {}

  endRequest(decision: Decision): void {
    for (const claim of this.#ruled) this.#tallies.get(claim.rule.name)?.notePeak(claim, decision);
    this.#ruled = [];
    this.isDeniedInShadow = false;
    this.#requests++;
  }

  report(top: number): RuleReport[] {
    return [...this.#tallies.values()].map((tally) => tally.report(top));
  }
}
