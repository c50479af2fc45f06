// What the library's users see. It imports nothing, so their compiler reads no more than this.

/** A request, as an application describes it. Every field is optional, and an empty string is an absent one. */
export interface RequestInput {
  user?: string | null;
  apiKey?: string | null;
  ip?: string | null;
  tier?: string | null;
  method?: string | null;
  host?: string | null;
  path?: string | null;
  headers?: Record<string, string> | null;
  labels?: Record<string, string> | null;
}

export interface CheckInput extends RequestInput {
  /** A whole number, 1 by default. 0 charges nothing, and passes while anything is left. */
  cost?: number | null;
  /** What to reserve of each rule with a `unit`, such as `{ tokens: 1200 }`. 0 for a unit that is left out. */
  costs?: Record<string, number> | null;
  /** Answer as if, and change nothing. */
  dryRun?: boolean | null;
}

export interface AdjustInput extends RequestInput {
  /** Positive charges, and may overdraw. Negative refunds, never above full. */
  delta: number;
  /** Reaches the rules with this unit, instead of those without one. */
  unit?: string | null;
}

/** How an allowed request ended. */
export interface ReportInput {
  /** From the check's reply. */
  ticket: string;
  /** The backend's HTTP status; or 499, if the client hung up first. */
  status?: number | null;
  /** The backend's own time, without `delayMs`. */
  latencyMs?: number | null;
  /** What the request really used. A unit that is left out stands as reserved. */
  costs?: Record<string, number> | null;
}

export interface LimitReply {
  rule: string;
  limit: number;
  windowMs: number;
  /** What the limit counts, if its rule has a `unit`. */
  unit?: string;
  remaining: number;
  resetMs: number;
  allowed: boolean;
  /** Set on a shadow rule's limit, whose `allowed` says what would have happened. */
  shadow?: true;
}

/** The answer to a check. The figures describe the denying limit with the longest wait, else the one with least left. */
export interface Reply {
  allowed: boolean;
  rule?: string;
  limit?: number;
  remaining?: number;
  /** Epoch seconds: on an allow, when the whole limit is free again; on a denial, when this request would pass. */
  reset?: number;
  /** Seconds to wait. Absent on an allow, and where no wait helps. */
  retryAfter?: number;
  /** How long to hold an allowed request that borrowed from a queue. */
  delayMs: number;
  /** Decided without Redis. */
  degraded: boolean;
  error?: string;
  message?: string;
  /** Give it back with `report` when the request has ended. Absent where Weir need not know. */
  ticket?: string;
  limits: LimitReply[];
}

/** A whole number is the same id as its digits. */
export type Id = string | number | bigint;

export type WithIds<Input> = Omit<Input, 'user' | 'apiKey' | 'labels'> & {
  user?: Id | null;
  apiKey?: Id | null;
  labels?: Record<string, Id> | null;
};

/** The REST API's reply, with the status and the headers that go with it. */
export interface Result extends Reply {
  status: number;
  headers: Record<string, string>;
}

export interface Limiter {
  /** Asks whether a request may pass, and charges it if so. A denial is a result; only bad input rejects. */
  check(input?: WithIds<CheckInput>): Promise<Result>;
  /** Charges after the fact, or with a negative `delta` refunds. */
  adjust(input: WithIds<AdjustInput>): Promise<Result>;
  /** Says how a request ended, if its result had a `ticket`, and what it really cost. Rejects if the costs come too late. */
  report(input: ReportInput): Promise<void>;
  close(): Promise<void>;
}

/** What the application knows of a request. Each field that is there, even as undefined, replaces what was read. */
export type Identified = Omit<WithIds<CheckInput>, 'dryRun' | 'headers' | 'labels'> & {
  headers?: Record<string, string | string[] | undefined> | null;
  labels?: Record<string, Id | null | undefined> | null;
};

export type Identify<Request> = (request: Request) => Identified | Promise<Identified>;

/** Such as pino, winston, Fastify's `app.log` or `console`. */
export interface Logger {
  debug?(message: string): unknown;
  info?(message: string): unknown;
  warn(message: string): unknown;
  error(message: string): unknown;
}
