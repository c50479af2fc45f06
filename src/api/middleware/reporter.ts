import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Engine } from '../../engine/engine.js';
import { type Reservation, realCostOf, surcharge } from '../../engine/holds.js';
import type { Outcome, Ticket } from '../../engine/protector.js';
import { extended } from '../../extended.js';
import type { Costs } from '../../policy/budget.js';

export const warn = (error: Error): void => process.emitWarning(error);

/** Reports one request when its response has closed. A reservation whose cost is not known by then stays open for it. */
class Reporter {
  readonly #engine: Engine;
  readonly #ticket: Ticket;
  /** What each reservation has come to, once it is settled. */
  readonly #charged = new Map<Reservation, number>();
  #costs: Costs = {};
  #outcome: Outcome | undefined;

  constructor(engine: Engine, ticket: Ticket) {
    this.#engine = engine;
    this.#ticket = ticket;
  }

  end(outcome: Outcome): void {
    this.#outcome = outcome;
    this.#report(this.#ticket);
  }

  addCosts(costs: Costs): void {
    this.#costs = { ...this.#costs, ...costs };
    if (this.#outcome) this.#report({ held: { ...this.#ticket.held!, slots: [] } });
  }

  #report({ held, ...rest }: Ticket): void {
    const outcome = extended(this.#outcome!, { costs: this.#costs });
    const due: Reservation[] = [];
    for (const reservation of held?.reservations ?? []) {
      const cost = realCostOf(reservation, outcome);
      const charged = this.#charged.get(reservation);
      if (cost === undefined || cost <= (charged ?? -1)) continue;
      this.#charged.set(reservation, cost);
      // A running total goes on growing after its client has hung up.
      if (charged !== undefined) this.#engine.decide(surcharge(reservation, cost - charged)).catch(warn);
      else due.push(reservation);
    }
    this.#engine.report(extended(rest, { held: held && { ...held, reservations: due } }), outcome).catch(warn);
  }
}

/** A request has several if it passed several limiters. */
export const reporters = new WeakMap<object, Reporter[]>();

export function reportAtEnd(engine: Engine, ticket: Ticket, request: IncomingMessage, response: ServerResponse): void {
  const reporter = new Reporter(engine, ticket);
  if (ticket.held?.reservations?.length) reporters.set(request, [...(reporters.get(request) ?? []), reporter]);
  const started = performance.now();
  const end = (): void => {
    const latencyMs = performance.now() - started;
    if (response.writableEnded) reporter.end({ status: response.statusCode, latencyMs });
    // A client that leaves a stream has not been waiting.
    else reporter.end(response.headersSent ? {} : { latencyMs, hasHungUp: true });
  };
  // The client may have left while it waited.
  if (response.destroyed) end();
  else response.once('close', end);
}
