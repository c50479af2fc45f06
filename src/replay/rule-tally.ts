import type { Decision } from '../engine/decision.js';
import { describeTerms } from '../policy/describe.js';
import type { Rule, RuleClaim } from '../policy/policy.js';
import { isWritten } from '../policy/rule.js';
import { HardestHit } from './hardest-hit.js';
import type { Peak, RuleReport } from './report.js';

/** What one rule did over a replay. */
export class RuleTally {
  /** Stands in for the rule, since an observer hears nothing of one that is unlimited or overruled. */
  readonly watched: Rule;
  readonly #hardestHit = new HardestHit();
  #applied = 0;
  #denied = 0;
  #reason: string | undefined;
  #peak: Peak | undefined;
  #peakShare = -1;
  #lastRequest = -1;

  /** `requestNumber` tells requests apart, since one with a repeated header is claimed for once for each value. */
  constructor(rule: Rule, requestNumber: () => number) {
    this.watched = {
      ...rule,
      claim: (request, cost) => {
        const claim = rule.claim(request, cost);
        if (typeof claim !== 'string') {
          if (requestNumber() !== this.#lastRequest) this.#applied++;
          this.#lastRequest = requestNumber();
        }
        // Why a request that matched was passed over says more than why another did not match.
        else if (this.#applied === 0 && (!this.#reason || this.#reason.startsWith('no match'))) this.#reason = claim;
        return claim;
      },
    };
  }

  addDenial({ subject }: RuleClaim): void {
    this.#denied++;
    this.#hardestHit.add(subject);
  }

  notePeak(claim: RuleClaim, { standings, now }: Decision): void {
    const { rule, subject } = claim;
    for (const { rule: owner, limit: size, remaining, windowMs } of standings) {
      const share = size === 0 ? 1 : (size - remaining) / size;
      if (owner !== rule || share <= this.#peakShare) continue;
      const limit = describeQuota(claim, size, windowMs);
      this.#peakShare = share;
      this.#peak = { used: size - remaining, size, limit, subject, time: new Date(now).toISOString() };
    }
  }

  report(top: number): RuleReport {
    const rule = this.watched;
    return {
      name: rule.name,
      shadow: isWritten(rule) && rule.spec.shadow === true,
      applied: this.#applied,
      denied: this.#denied,
      hardestHit: this.#hardestHit.top(top),
      peak: this.#peak,
      reason: this.#applied > 0 ? undefined : (this.#reason ?? unaskedReason(rule)),
    };
  }
}

/** With its burst, which can deny while the quota is far from used up. */
function describeQuota({ rule, terms }: RuleClaim, size: number, windowMs: number): string {
  const index = terms.limits.findIndex((limit) => limit.size === size && limit.periodMs === windowMs);
  const limits = terms.limits.slice(index, index + (terms.limits[index + 1]?.role === 'burst' ? 2 : 1));
  return `${terms === rule.localBurst ? 'localBurst ' : ''}${describeTerms({ limits })}`;
}

const unaskedReason = ({ group }: Rule): string =>
  `every request was exempt${group === undefined ? '' : `, taken by an earlier rule of the group ${group},`} or no match`;
