import type { Policy, RuleClaim } from '../policy/policy.js';
import { type Attributes, identify } from '../request/request.js';
import { type Check, type Clock, denies, type Store, type Verdict } from '../store/store.js';
import { type Decision, toDecision } from './decision.js';
import { Exceptions } from './exceptions.js';
import { LocalBurst } from './local-burst.js';
import { selectClaims } from './select.js';

export type Outcome = 'allowed' | 'denied' | 'shadow_denied';

export interface EngineObserver {
  /** A rule let a check pass, or refused it. A rule that another one overruled says nothing. */
  ruled(claim: RuleClaim, outcome: Outcome): void;
  checked(decision: Pick<Decision, 'allowed' | 'degraded'>, seconds: number): void;
}

export interface CheckOptions {
  readonly cost?: number;
  readonly dryRun?: boolean;
  /** The longest delay that the caller can sit out. A check that would need more is denied. */
  readonly maxDelayMs?: number;
}

/** The longest that a timer can wait. */
const ANY_DELAY_MS = 2 ** 31 - 1;

/** Decides requests by a policy, against a store. */
export class Engine {
  policy: Policy;
  /** Checks that are waiting for the store. */
  inFlight = 0;
  readonly exceptions = new Exceptions();
  readonly #store: Store;
  readonly observer: EngineObserver | undefined;
  readonly #clock: Clock;
  readonly #localBurst: LocalBurst;

  constructor(policy: Policy, store: Store, observer?: EngineObserver, clock: Clock = Date.now) {
    this.policy = policy;
    this.#store = store;
    this.observer = observer;
    this.#clock = clock;
    this.#localBurst = new LocalBurst(clock);
  }

  async check(attributes: Attributes, options: CheckOptions = {}): Promise<Decision> {
    const started = performance.now();
    const mode = options.dryRun ? 'dry-run' : 'check';
    let claims = this.#claims(attributes, options.cost ?? 1, mode);
    const bursts = LocalBurst.claimsOf(claims);
    let verdict = bursts.length > 0 ? this.#localBurst.take(bursts, mode) : undefined;
    if (verdict?.allowed === false) claims = bursts;
    else {
      const local = verdict;
      verdict = await this.decide({ claims, mode, maxDelayMs: options.maxDelayMs ?? ANY_DELAY_MS });
      if (local && !verdict.allowed && mode === 'check') {
        this.#localBurst.giveBack(bursts.filter((_claim, index) => !denies(local.readings[index]!)));
      }
    }
    const decision = toDecision(claims, verdict);
    if (mode === 'check' && this.observer) {
      report(this.observer, claims, verdict);
      this.observer.checked(decision, (performance.now() - started) / 1000);
    }
    return decision;
  }

  /** Charges after the fact, which may overdraw; or with a negative `delta` refunds, never above full. */
  async adjust(attributes: Attributes, delta: number): Promise<Decision> {
    const claims = this.#claims(attributes, delta, 'adjust');
    return toDecision(claims, await this.decide({ claims, mode: 'adjust', maxDelayMs: 0 }));
  }

  #claims(attributes: Attributes, cost: number, mode: Check['mode']): RuleClaim[] {
    const { policy, exceptions } = this;
    const request = identify(attributes, policy.identity);
    return exceptions.size > 0
      ? exceptions.claims(policy, request, cost, this.#clock(), mode !== 'adjust')
      : selectClaims(policy, request, cost);
  }

  /** For claims that no rule of the policy made. */
  async decide(check: Check): Promise<Verdict> {
    if (check.claims.length === 0) return { allowed: true, now: this.#clock(), degraded: false, readings: [] };
    this.inFlight++;
    try {
      return await this.#store.decide(check);
    } finally {
      this.inFlight--;
    }
  }
}

function report(observer: EngineObserver, claims: readonly RuleClaim[], verdict: Verdict): void {
  for (let index = 0; index < claims.length; index++) {
    const claim = claims[index]!;
    if (denies(verdict.readings[index]!)) observer.ruled(claim, claim.terms.shadow ? 'shadow_denied' : 'denied');
    else if (verdict.allowed) observer.ruled(claim, 'allowed');
  }
}

export function observeAll(first: EngineObserver, second: EngineObserver | undefined): EngineObserver {
  return {
    ruled(claim, outcome) {
      first.ruled(claim, outcome);
      second?.ruled(claim, outcome);
    },
    checked(decision, seconds) {
      first.checked(decision, seconds);
      second?.checked(decision, seconds);
    },
  };
}
