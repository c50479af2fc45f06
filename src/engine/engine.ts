import { extended } from '../extended.js';
import { type Costs, costIn } from '../policy/budget.js';
import { type Policy, type RuleClaim, ruleNameIn } from '../policy/policy.js';
import { type Attributes, identify, type Request, variantsOf } from '../request/request.js';
import { undoing } from '../store/charges.js';
import { answerByFor, type Check, type Clock, type Store, type Verdict } from '../store/store.js';
import { claimsOnTooAmbiguous, mergeClaims } from './ambiguity.js';
import { type Decision, shedBy, toDecision } from './decision.js';
import { type Held, hasExpired, heldBy, holdFor, realCostOf, releases, withoutSlots } from './holds.js';
import { type Burst, LocalBurst } from './local-burst.js';
import { type EngineObserver, refusalBy, reportRules } from './observer.js';
import type { LoadVerdict, Outcome, Protector, Ticket } from './protector.js';
import { selectClaims } from './select.js';
import { SettingsTable } from './settings.js';
import { type BudgetObserver, unknownUnits, withCosts } from './units.js';

export interface CheckOptions {
  readonly cost?: number;
  /** For rules with a unit. */
  readonly costs?: Costs;
  readonly dryRun?: boolean;
  /** The longest delay that the caller can sit out. A check that would need more is denied. */
  readonly maxDelayMs?: number;
  /** What is left of the caller's deadline. If Redis needs longer, the check is decided without it. */
  readonly timeoutMs?: number;
  /** For a request that was checked before: the names of the rules that counted it. Load control has had its say too. */
  readonly counted?: ReadonlySet<string>;
}

/** What the engine knows of a request by the time that it asks the store. */
interface Question {
  readonly policy: Policy;
  readonly request: Request;
  readonly cost: number;
  readonly check: Check & { readonly claims: readonly RuleClaim[] };
  readonly burst: Burst | undefined;
}

/** The longest that a timer can wait. */
const ANY_DELAY_MS = 2 ** 31 - 1;

/** Decides requests by a policy, against a store. */
export class Engine {
  policy: Policy;
  protector: Protector | undefined;
  budgetObserver: BudgetObserver | undefined;
  /** The time by which tickets expire. */
  storeClock: Clock;
  /** Checks that are waiting for the store. */
  inFlight = 0;
  readonly settingsTable = new SettingsTable();
  readonly observer: EngineObserver | undefined;
  readonly #store: Store;
  readonly #clock: Clock;
  readonly #localBurst: LocalBurst;

  constructor(policy: Policy, store: Store, observer?: EngineObserver, clock: Clock = Date.now) {
    this.policy = policy;
    this.#store = store;
    this.observer = observer;
    this.#clock = clock;
    this.storeClock = clock;
    this.#localBurst = new LocalBurst(clock);
  }

  check(attributes: Attributes, options: CheckOptions = {}): Promise<Decision> {
    const started = performance.now();
    const question = this.#ask(attributes, options, started);
    const { check, burst } = question;
    if (burst?.verdict.allowed === false)
      return Promise.resolve(this.#timed(this.#turnAway(burst, check), check, started));

    // 3. The store charges every limit, or none.
    return this.decideAnd(check, (verdict) => {
      const decision = toDecision(check.claims, verdict);
      // 4. Load control comes last, so that a flood that the limits stop takes nothing from anyone's share.
      const load = decision.allowed && !options.counted ? this.#admit(question) : undefined;
      const end = (final: Decision): Decision =>
        this.#timed(this.#finish(question, verdict, final, load), check, started);
      if (!load?.shed || load.claim.terms.shadow) return end(decision);
      return this.#decideAll(undoing(check, verdict)).then(() => end(shedBy(load.claim.rule, decision)));
    });
  }

  /** As `check`, against counters that need no waiting for, and without load control. */
  checkAtOnce(attributes: Attributes, options: CheckOptions, decide: (check: Check) => Verdict): Decision {
    const question = this.#ask(attributes, options, 0);
    const { check, burst } = question;
    if (burst?.verdict.allowed === false) return this.#turnAway(burst, check);
    const verdict = decide(check);
    return this.#finish(question, verdict, toDecision(check.claims, verdict));
  }

  /**
   * Charges after the fact, which may overdraw; or with a negative `delta` refunds, never above full.
   * It reaches the rules with this unit, or else those without one.
   */
  async adjust(attributes: Attributes, delta: number, unit?: string, timeoutMs = Infinity): Promise<Decision> {
    const request = identify(attributes, this.policy.identity);
    const inUnit = this.#claims(request, attributes, delta, 'adjust').filter(({ rule }) => rule.budget?.unit === unit);
    const claims = withoutSlots(this.#priced(inUnit, unit === undefined ? undefined : { [unit]: delta }));
    const answerBy = answerByFor(timeoutMs, performance.now());
    return toDecision(claims, await this.decide({ claims, mode: 'adjust', maxDelayMs: 0, answerBy }));
  }

  /**
   * Takes in how an allowed request ended, frees its slots and settles its reservations.
   * Resolves to the names of the rules for which its costs came too late.
   */
  async report(ticket: Ticket, outcome: Outcome): Promise<string[]> {
    if (outcome.costs) this.#noticeUnknown(outcome.costs);
    const sinceCheckMs = ticket.at && this.storeClock() - ticket.at;
    const [, late] = await Promise.all([
      this.protector?.observe(this.policy, ticket, extended(outcome, { sinceCheckMs })),
      ticket.held ? this.#release(ticket.held, outcome) : [],
    ]);
    return late;
  }

  async #release(held: Held, outcome: Outcome): Promise<string[]> {
    const now = this.storeClock();
    await this.#decideAll(releases(held, outcome, now));

    const expired = held.reservations?.filter((reservation) => hasExpired(reservation, held, now)) ?? [];
    for (const reservation of expired) {
      const cost = realCostOf(reservation, outcome) ?? reservation.amount;
      if (cost !== reservation.amount) this.budgetObserver?.lateReport(ruleNameIn(reservation.stem));
    }
    return expired.flatMap(({ unit, stem }) =>
      unit && costIn(outcome.costs, unit) !== undefined ? ruleNameIn(stem) : [],
    );
  }

  /** For claims that no rule of the policy made. */
  decide(check: Check): Promise<Verdict> {
    return this.decideAnd(check, (verdict) => verdict);
  }

  /** As `decide(check).then(next)`, with one promise fewer. Each is a few percent of a check's cost. */
  decideAnd<Result>(check: Check, next: (verdict: Verdict) => Result | Promise<Result>): Promise<Result> {
    if (check.claims.length === 0)
      return Promise.resolve({ allowed: true, now: this.#clock(), degraded: false, readings: [] }).then(next);
    const asked = this.#store.decide(check);
    this.inFlight++;
    return asked.then((verdict) => {
      this.inFlight--;
      return next(verdict);
    }, this.#failed);
  }

  readonly #failed = (error: unknown): never => {
    this.inFlight--;
    throw error;
  };

  #ask(attributes: Attributes, options: CheckOptions, started: number): Question {
    const { cost = 1, costs, dryRun = false, maxDelayMs = ANY_DELAY_MS, timeoutMs = Infinity, counted } = options;
    const { policy } = this;
    const mode = dryRun ? 'dry-run' : 'check';

    // 1. Who is asking, and which rules apply.
    const request = identify(attributes, policy.identity);
    const all = this.#priced(this.#claims(request, attributes, cost, mode), costs);
    const claims = counted ? all.filter(({ rule }) => !counted.has(rule.name)) : all;

    // 2. The buckets in this process may turn a spike away.
    const burst = this.#localBurst.take(claims, mode);
    const check = {
      claims,
      mode,
      maxDelayMs,
      answerBy: answerByFor(timeoutMs, started),
      hold: holdFor(claims),
    } as const;
    return { policy, request, cost, check, burst };
  }

  #turnAway({ claims, verdict }: Burst, { mode }: Check): Decision {
    if (this.observer && mode === 'check') reportRules(this.observer, claims, verdict, false);
    return toDecision(claims, verdict);
  }

  /** 5. An allowed request gets its delay and its ticket, and a denied one costs nothing. */
  #finish({ policy, check, burst }: Question, verdict: Verdict, decision: Decision, load?: LoadVerdict): Decision {
    const { claims, mode, hold } = check;
    if (decision.allowed) decision.delayMs = Math.max(decision.delayMs, load?.delayMs ?? 0);
    if (mode === 'dry-run') return decision;
    if (decision.allowed)
      decision.ticket = this.#ticketFor(policy, claims, heldBy(claims, hold, verdict), load?.service, decision.delayMs);
    else burst?.giveBack();
    if (this.observer) reportRules(this.observer, claims, verdict, decision.allowed);
    return decision;
  }

  #timed(decision: Decision, { mode }: Check, started: number): Decision {
    if (mode === 'check') this.observer?.checked(decision, (performance.now() - started) / 1000);
    return decision;
  }

  #claims(request: Request, attributes: Attributes, cost: number, mode: Check['mode']): RuleClaim[] {
    if (attributes.isTooAmbiguous) return claimsOnTooAmbiguous(this.policy, request, cost);
    const variants = variantsOf(request, attributes);
    if (!variants) return this.#claimsOn(request, cost, mode);
    return mergeClaims(variants.flatMap((variant) => this.#claimsOn(variant, cost, mode)));
  }

  #claimsOn(request: Request, cost: number, mode: Check['mode']): RuleClaim[] {
    const { policy, settingsTable, protector } = this;
    const claims =
      settingsTable.size > 0
        ? settingsTable.claims(policy, request, cost, this.#clock(), mode !== 'adjust')
        : selectClaims(policy, request, cost);
    return protector && policy.signals.length > 0 ? claims.map((claim) => protector.tighten(claim)) : claims;
  }

  #priced(claims: RuleClaim[], costs: Costs | undefined): RuleClaim[] {
    if (!costs) return claims;
    this.#noticeUnknown(costs);
    return withCosts(claims, costs);
  }

  #noticeUnknown(costs: Costs): void {
    for (const unit of unknownUnits(this.policy, costs)) this.budgetObserver?.unknownUnit(unit);
  }

  #admit({ policy, request, cost, check: { mode, maxDelayMs } }: Question): LoadVerdict | undefined {
    if (policy.services.length === 0) return undefined;
    const load = this.protector?.admit(policy, request, maxDelayMs, mode === 'dry-run' || cost === 0);
    if (load && mode === 'check') this.observer?.ruled(load.claim, load.shed ? refusalBy(load.claim) : 'allowed');
    return load;
  }

  #ticketFor(
    policy: Policy,
    claims: readonly RuleClaim[],
    held: Held | undefined,
    service: string | undefined,
    delayMs: number,
  ): Ticket | undefined {
    const named = policy.signals.length > 0 ? [...new Set(claims.flatMap(({ rule }) => rule.signal ?? []))] : undefined;
    const signals = named?.length ? named : undefined;
    if (!service && !signals) return held && { held };
    const at = service === undefined ? undefined : Math.round(this.storeClock() + delayMs);
    return { held, service, signals, serial: this.protector?.nextSerial(), at };
  }

  #decideAll(checks: readonly Check[]): Promise<Verdict[]> {
    return Promise.all(checks.map((check) => this.decide(check)));
  }
}
