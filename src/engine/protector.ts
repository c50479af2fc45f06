import type { Costs } from '../policy/budget.js';
import type { Policy, RuleClaim } from '../policy/policy.js';
import type { Request } from '../request/request.js';
import type { Held } from './holds.js';

/** How many tickets have one run's name. */
export const RUN_LENGTH = 4096;

/** Tells a ticket from all others. */
export type Serial = readonly [run: string, place: number];

/** What must be known of an allowed request when it ends. Any replica can take it back. */
export interface Ticket {
  readonly held?: Held;
  readonly signals?: readonly string[];
  readonly service?: string;
  /** With `signals` or `service`, unless the ticket is from version 0.1. */
  readonly serial?: Serial;
  /** When the request could go on to its service, on the store's clock. */
  readonly at?: number;
}

/** How a request ended at the backend. */
export interface Outcome {
  readonly status?: number;
  /** The backend's own time, without any delay of Weir's. */
  readonly latencyMs?: number;
  /** The client left after `latencyMs`, before the backend had begun to answer. */
  readonly hasHungUp?: boolean;
  /** From the ticket's `at` to its report. */
  readonly sinceCheckMs?: number;
  /** A caller may retry its report. A gateway's log and the middleware never do. */
  readonly mayRepeat?: boolean;
  /** What it really used. */
  readonly costs?: Costs;
}

/** What a service's load control makes of a request that the limits allow. */
export interface LoadVerdict {
  readonly service: string;
  /** With no limits: it only names the service, for replies and metrics. */
  readonly claim: RuleClaim;
  readonly shed: boolean;
  readonly delayMs: number;
}

/** Follows the backend's health. The engine asks only when the policy has signals or services. */
export interface Protector {
  tighten(claim: RuleClaim): RuleClaim;
  admit(policy: Policy, request: Request, maxDelayMs: number, dryRun: boolean): LoadVerdict | undefined;
  nextSerial(): Serial;
  observe(policy: Policy, ticket: Ticket, outcome: Outcome): Promise<void>;
  pushGauge(policy: Policy, name: string, value: number): void;
}
