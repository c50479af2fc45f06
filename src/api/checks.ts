import type { Decision } from '../engine/decision.js';
import type { CheckOptions, Engine } from '../engine/engine.js';
import type { Ticket } from '../engine/protector.js';
import { attributesOf, type Forwarded } from '../request/forwarded.js';
import { type Attributes, type IgnoredHeader, InvalidInput } from '../request/request.js';
import { BatchTurns } from './batch-turns.js';
import { MAX_BATCH_LENGTH, MAX_CHECKS_IN_FLIGHT } from './bounds.js';
import { DelayedReplies } from './delayed-replies.js';
import { Refusal } from './failure.js';
import { headersOf } from './headers.js';
import {
  adjustSchema,
  batchSchema,
  checkSchema,
  gaugeSchema,
  parseInput,
  reportSchema,
  toAttributes,
} from './input.js';
import type { CheckInput } from './public-types.js';
import { readTicket } from './ticket.js';

type Charging = Pick<CheckOptions, 'cost' | 'costs' | 'counted'>;

type ReadyBatch = { readonly length: number; readonly decide: () => Promise<Decision[]> };

/** The calls that every interface shares, from unchecked input to a decision. */
export class Checks {
  readonly engine: Engine;
  readonly delayed = new DelayedReplies();
  readonly #batchTurns = new BatchTurns();
  readonly #onIgnoredHeader: ((header: IgnoredHeader) => void) | undefined;

  constructor(engine: Engine, onIgnoredHeader?: (header: IgnoredHeader) => void) {
    this.engine = engine;
    this.#onIgnoredHeader = onIgnoredHeader;
  }

  check(body: unknown, timeoutMs?: number): Promise<Decision> {
    this.makeRoom();
    const input = parseInput(checkSchema, body);
    return this.#check(toAttributes(input), input, timeoutMs);
  }

  /** For a call that has waited for its turn already, as gRPC calls do. */
  batch(body: unknown, timeoutMs: number): Promise<Decision[]> {
    return this.#readBatch(body, timeoutMs).decide();
  }

  /** Waits for a turn while other batches are being decided. */
  batchInTurn(body: unknown): Promise<Decision[]> {
    const { length, decide } = this.#readBatch(body);
    return this.#batchTurns.run(length, decide);
  }

  adjust(body: unknown, timeoutMs?: number): Promise<Decision> {
    this.makeRoom();
    const input = parseInput(adjustSchema, body);
    return this.engine.adjust(toAttributes(input), input.delta, input.unit || undefined, timeoutMs);
  }

  async report(body: unknown): Promise<void> {
    const { ticket, status, latencyMs, costs } = parseInput(reportSchema, body);
    const outcome = {
      status: status ?? undefined,
      latencyMs: latencyMs ?? undefined,
      costs: costs ?? undefined,
      mayRepeat: true,
    };
    const late = new Set(await this.engine.report(readTicket(ticket), outcome));
    if (late.size === 0) return;
    const rules = [...late].join(', ');
    throw new Refusal('ticket_expired', `ticket: expired for ${rules}, which stands as reserved; see "settleWithin"`);
  }

  pushGauge(body: unknown): void {
    const { name, value } = parseInput(gaugeSchema, body);
    this.engine.protector?.pushGauge(this.engine.policy, name, value);
  }

  attributesOf(request: Forwarded): Attributes {
    return attributesOf(request, this.engine.policy.identity);
  }

  /** Denies a request whose delay `timeoutMs` cannot cover. The caller must hold the reply for the decision's delay. */
  checkForGateway(
    attributes: Attributes,
    timeoutMs: number,
    { cost, costs, counted }: Charging = {},
  ): Promise<Decision> {
    if (attributes.ignoredHeader) this.#onIgnoredHeader?.(attributes.ignoredHeader);
    this.makeRoom();
    const maxDelayMs = this.delayed.maxDelayMs(timeoutMs);
    return this.engine.check(attributes, { cost, costs, counted, timeoutMs, maxDelayMs });
  }

  async checkAndWait(attributes: Attributes, timeoutMs: number, charging?: Charging): Promise<Decision> {
    const decision = await this.checkForGateway(attributes, timeoutMs, charging);
    if (decision.delayMs > 0) await this.delayed.wait(decision.delayMs);
    return decision;
  }

  /** Frees the slots of tickets that never reached their caller, and so will never be reported. Their charges stand. */
  async abandon(tickets: readonly (Ticket | undefined)[] = []): Promise<void> {
    await Promise.all(tickets.map((ticket) => ticket?.held && this.engine.report({ held: ticket.held }, {})));
  }

  headers(decision: Decision): Record<string, string> {
    return headersOf(decision, this.engine.policy.headers);
  }

  makeRoom(count = 1): void {
    if (this.engine.inFlight + this.#batchTurns.waitingChecks + count > MAX_CHECKS_IN_FLIGHT) {
      throw new Refusal('overloaded', `Over ${MAX_CHECKS_IN_FLIGHT} checks are waiting for the store`);
    }
  }

  /** Nothing is charged unless every check is well formed. */
  #readBatch(body: unknown, timeoutMs?: number): ReadyBatch {
    const written = (body as { checks?: unknown } | null)?.checks;
    if (Array.isArray(written) && written.length > MAX_BATCH_LENGTH) {
      throw new InvalidInput(`checks: has over ${MAX_BATCH_LENGTH} entries`);
    }
    const { checks } = parseInput(batchSchema, body);
    this.makeRoom(checks.length);
    const attributes = checks.map((input, index) => toAttributes(input, `checks[${index}].`));
    return {
      length: checks.length,
      decide: () => Promise.all(checks.map((input, index) => this.#check(attributes[index]!, input, timeoutMs))),
    };
  }

  #check(
    attributes: Attributes,
    { cost, costs, dryRun }: CheckInput,
    timeoutMs: number | undefined,
  ): Promise<Decision> {
    return this.engine.check(attributes, {
      cost: cost ?? 1,
      costs: costs ?? undefined,
      dryRun: dryRun ?? false,
      timeoutMs,
    });
  }
}
