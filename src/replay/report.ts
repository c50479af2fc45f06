// What `weir replay --json` prints. Times are ISO 8601, in UTC.

export interface DeniedSubject {
  readonly subject: string;
  readonly denied: number;
  /** False where there were too many subjects to count each, so that `denied` is a lower bound. */
  readonly exact: boolean;
}

/** The first moment when a subject had used the largest share of one of the rule's limits. */
export interface Peak {
  readonly used: number;
  readonly size: number;
  readonly limit: string;
  readonly subject: string;
  readonly time: string;
}

export interface RuleReport {
  readonly name: string;
  readonly shadow: boolean;
  readonly applied: number;
  /** For a shadow rule, what it would deny. */
  readonly denied: number;
  readonly hardestHit: readonly DeniedSubject[];
  readonly peak?: Peak;
  /** Why the rule never applied. */
  readonly reason?: string;
}

export interface SkippedLines {
  count: number;
  readonly first: { file?: string; line: number; reason: string }[];
}

export interface LogReport {
  /** Blank ones too. */
  lines: number;
  readonly unreadable: SkippedLines;
  readonly late: SkippedLines;
  /** Why the log could not be read to its end. */
  error?: string;
}

/** How many requests were in each format, and how many gave each attribute. */
export interface FoundReport {
  readonly formats: Record<string, number>;
  readonly attributes: Record<'ip' | 'user' | 'apiKey' | 'tier' | 'method' | 'host' | 'path' | 'status', number>;
}

export interface Report extends Readonly<LogReport>, FoundReport {
  readonly from?: string;
  readonly to?: string;
  readonly requests: number;
  readonly allowed: number;
  readonly denied: number;
  /** Allowed, after a wait in a queue. */
  readonly delayed: number;
  /** Allowed, though a shadow rule would deny them. */
  readonly shadowDenied: number;
  readonly withoutAddress: number;
  /** Requests that counted as their peer, because their forwarding header was not believed. */
  readonly ignoredForwarding: number;
  /** The counters did not all fit, so denials may be too few. */
  readonly evicted: boolean;
  readonly rules: readonly RuleReport[];
}
