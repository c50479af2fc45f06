import { randomUUID } from 'node:crypto';
import type { Admission, Ending, Protector, Ticket } from '../engine/protector.js';
import { firstMatch } from '../policy/match.js';
import type { Policy, RuleClaim } from '../policy/policy.js';
import type { ProtectedService, Signal } from '../policy/protection.js';
import { InvalidInput, type Request } from '../request/request.js';
import { type Clock, type Limit, type Terms, Unavailable } from '../store/store.js';
import { type Board, memoryBoard } from './board.js';
import { Gate } from './gate.js';
import { NO_PLAN, nextPlan, own, type Plan, type Report } from './plan.js';
import { Recent } from './recent.js';

export const EXCHANGE_MS = 200;
const WINDOW_SLICES = 30;
const STALE_PLAN_MS = 5000;

/** A limit never tightens to nothing, and a penalty stays as it is. */
function scaled(limit: Limit, factor: number): Limit {
  const scale = (amount: number): number => Math.min(amount, Math.max(1, Math.floor(amount * factor)));
  return limit.role === 'penalty' ? limit : { ...limit, count: scale(limit.count), size: scale(limit.size) };
}

function admissionClaim({ name, shadow }: ProtectedService): RuleClaim {
  const rule = { name, status: 503, error: 'overloaded', message: 'The service is overloaded' };
  return { rule, subject: `@${name}`, stem: '', terms: { limits: [], shadow, onStoreFailure: 'local' }, cost: 0 };
}

/** Signals and load control in one process. It meets the others on a board, five times a second. */
export class Protection implements Protector {
  readonly #id = randomUUID().slice(0, 13);
  readonly #clock: Clock;
  readonly #shared: Board | undefined;
  readonly #alone: Board;
  readonly #gates = new Map<string, Gate>();
  readonly #outcomes = new Map<string, { windowMs: number; recent: Recent<'outcomes' | 'errors'> }>();
  /** The signals that are raised, each with the terms that it has tightened. */
  #raised = new Map<string, { factor: number; terms: WeakMap<Terms, Terms> }>();
  #plan: Plan = NO_PLAN;

  constructor(board: Board | undefined, clock: Clock = Date.now) {
    this.#shared = board;
    this.#alone = memoryBoard(clock);
    this.#clock = clock;
  }

  isRaised(signal: string): boolean {
    return this.#raised.has(signal);
  }

  shareOf(service: string): number {
    return own(this.#plan.services, service)?.share ?? 1;
  }

  tighten(claim: RuleClaim): RuleClaim {
    const raised = claim.rule.signal && this.#raised.get(claim.rule.signal);
    if (!raised) return claim;
    const terms = raised.terms.get(claim.terms) ?? {
      ...claim.terms,
      limits: claim.terms.limits.map((limit) => scaled(limit, raised.factor)),
    };
    raised.terms.set(claim.terms, terms);
    return { ...claim, terms };
  }

  admit({ services, exempt }: Policy, request: Request, maxDelayMs: number, dryRun: boolean): Admission | undefined {
    const service = services.find(({ matches }) => firstMatch(matches, request));
    if (!service || firstMatch(exempt, request)) return undefined;
    const classIndex = service.classes.findIndex(({ matches }) => firstMatch(matches, request));
    const delayMs = this.#gate(service).enter(service, classIndex, this.#clock(), maxDelayMs, dryRun);
    return {
      service: service.name,
      claim: admissionClaim(service),
      shed: delayMs === undefined,
      delayMs: service.shadow ? 0 : (delayMs ?? 0),
    };
  }

  observe({ signals, services }: Policy, ticket: Ticket, ending: Ending): void {
    // A client that hung up says nothing of the backend.
    if (ending.status === undefined && ending.latencyMs === undefined) return;
    const now = this.#clock();
    const service = services.find(({ name }) => name === ticket.service);
    if (service) this.#gate(service).observe(ending, now);
    for (const signal of signals) {
      if (!ticket.signals?.includes(signal.name)) continue;
      const sums = this.#outcomesOf(signal).at(now);
      sums.outcomes++;
      if ((ending.status ?? 0) >= 500) sums.errors++;
    }
  }

  pushGauge({ services }: Policy, name: string, value: number): void {
    const watching = services.filter(({ gauges }) => gauges.has(name));
    if (watching.length === 0) throw new InvalidInput('name: no service of the policy has this gauge');
    for (const service of watching) this.#gate(service).push(name, value, this.#clock());
  }

  /** Posts this process's report, makes the next plan if it is its turn, and takes up the plan. */
  async exchange(policy: Policy): Promise<void> {
    if (policy.signals.length + policy.services.length === 0) return;
    const report = this.#report(policy);
    try {
      await this.#meet(this.#shared ?? this.#alone, policy, report);
    } catch (error) {
      if (!(error instanceof Unavailable)) throw error;
      await this.#alone.publish(this.#ownPart());
      await this.#meet(this.#alone, policy, report);
    }
  }

  async #meet(board: Board, policy: Policy, report: Report): Promise<void> {
    const { now, plan: posted, reports } = await board.post(this.#id, report);
    // Redis may have come back empty.
    const last = posted.time >= this.#plan.time ? posted : this.#plan;
    const plan = reports ? nextPlan(policy, last, reports, now) : last;
    if (reports) await board.publish(plan);
    this.#plan = plan;

    const raised = policy.signals.filter(({ name }) => (own(plan.raised, name) ?? 0) > now);
    this.#raised = new Map(
      raised.map(({ name, factor }) => [
        name,
        this.#raised.get(name)?.factor === factor ? this.#raised.get(name)! : { factor, terms: new WeakMap() },
      ]),
    );
    for (const service of policy.services) {
      const planned = now - plan.time < STALE_PLAN_MS ? own(plan.services, service.name) : undefined;
      // A process that the plan does not know yet admits the same share of its own load.
      const unplanned =
        planned?.control.budget === undefined
          ? Infinity
          : Math.max(1, planned.share * report.services[service.name]!.offered);
      this.#gate(service).share(service, planned?.budgets[this.#id] ?? unplanned, this.#clock());
    }
  }

  /** The plan as if this process were the only one, to go on from without Redis. */
  #ownPart(): Plan {
    const services = Object.entries(this.#plan.services).map(([name, planned]) => {
      const budget = planned.budgets[this.#id];
      const { capacity = 0, budget: total = 1 } = planned.control;
      return [
        name,
        { ...planned, control: { ...planned.control, budget, capacity: budget && (capacity * budget) / total } },
      ];
    });
    return { ...this.#plan, services: Object.fromEntries(services) };
  }

  #report({ signals, services }: Policy): Report {
    const now = this.#clock();
    return {
      signals: Object.fromEntries(
        signals.map((signal) => [signal.name, this.#outcomesOf(signal).over(WINDOW_SLICES, now)]),
      ),
      services: Object.fromEntries(services.map((service) => [service.name, this.#gate(service).report(now)])),
    };
  }

  #gate({ name }: ProtectedService): Gate {
    return this.#gates.get(name) ?? this.#gates.set(name, new Gate()).get(name)!;
  }

  #outcomesOf({ name, windowMs }: Signal): Recent<'outcomes' | 'errors'> {
    if (this.#outcomes.get(name)?.windowMs !== windowMs) {
      this.#outcomes.set(name, {
        windowMs,
        recent: new Recent(['outcomes', 'errors'], windowMs / WINDOW_SLICES, WINDOW_SLICES),
      });
    }
    return this.#outcomes.get(name)!.recent;
  }
}
