import type { RuleClaim } from '../policy/policy.js';
import { denies, type Verdict } from '../store/store.js';

export type Ruling = 'allowed' | 'denied' | 'shadow_denied';

export interface EngineObserver {
  /** A rule let a check pass, or refused it. A rule that another one overruled says nothing. */
  ruled(claim: RuleClaim, ruling: Ruling): void;
  checked(decision: { readonly allowed: boolean; readonly degraded: boolean }, seconds: number): void;
}

export function observeAll(first: EngineObserver, second: EngineObserver | undefined): EngineObserver {
  if (!second) return first;
  return {
    ruled(claim, ruling) {
      first.ruled(claim, ruling);
      second.ruled(claim, ruling);
    },
    checked(decision, seconds) {
      first.checked(decision, seconds);
      second.checked(decision, seconds);
    },
  };
}

export const refusalBy = ({ terms }: RuleClaim): Ruling => (terms.shadow ? 'shadow_denied' : 'denied');

/** Tells of each rule once, though a request with a repeated header may give it several claims. */
export function reportRules(
  observer: EngineObserver,
  claims: readonly RuleClaim[],
  { readings }: Verdict,
  allowed: boolean,
): void {
  let refused = false;
  for (let index = 0; index < claims.length; index++) {
    const claim = claims[index]!;
    refused ||= denies(readings[index]!);
    if (claims[index + 1]?.rule === claim.rule) continue;
    if (refused || allowed) observer.ruled(claim, refused ? refusalBy(claim) : 'allowed');
    refused = false;
  }
}
