export const ALGORITHMS = ['sliding-window', 'token-bucket', 'fixed-window'] as const;
export type Algorithm = (typeof ALGORITHMS)[number];

/** The `retryMs` of a cost that no wait can make fit. Longer than any real wait, so that `Math.max` keeps it. */
export const NEVER = 1e15;

export interface Limit {
  /** Ends the counter's key. It names the algorithm and the period, never the count, so usage outlives an edit. */
  readonly id: string;
  readonly algorithm: Algorithm;
  /** A `burst` guards the quota before it. A `penalty` is a window of one, charged on a denial instead of a pass. */
  readonly role: 'quota' | 'burst' | 'penalty';
  readonly count: number;
  readonly periodMs: number;
  /** The most that is ever free at once. */
  readonly size: number;
  /** Sliding window: its hits are slots, which are refunded when their requests end. */
  readonly concurrent?: boolean;
  /** Token bucket: how many future tokens may be borrowed. */
  readonly queue?: number;
  /** Token bucket: the count arrives once a period instead of continuously. */
  readonly stepwise?: boolean;
  /** Fixed window: this many calendar months instead of `periodMs`. */
  readonly months?: number;
  /** Fixed window: the distance from the epoch to the first window. */
  readonly offsetMs?: number;
}

/** What one rule asks of a subject. Compiled once and shared by every check. */
export interface Terms {
  /** A penalty comes last. */
  readonly limits: readonly Limit[];
  readonly shadow: boolean;
  readonly onStoreFailure: 'local' | 'allow' | 'deny';
}

/** One rule's share of a check. Each limit's counter is at `stem + limit.id`. */
export interface Claim {
  readonly stem: string;
  readonly terms: Terms;
  readonly cost: number;
}

export interface Check {
  readonly claims: readonly Claim[];
  /** `adjust` charges or refunds without asking. `release` refunds only if every counter has that much in use. */
  readonly mode: 'check' | 'dry-run' | 'adjust' | 'release';
  /** The longest that the caller can wait for borrowed tokens. */
  readonly maxDelayMs: number;
  /** For an adjustment that belongs to an earlier moment: that moment, on the store's clock. */
  readonly at?: number;
}

/** One counter, after the check. */
export interface Reading {
  /** Negative when overdrawn. */
  readonly remaining: number;
  /** Until the whole limit is free. */
  readonly resetMs: number;
  /** Until the cost fits: 0 if it did, or `NEVER`. */
  readonly retryMs: number;
  readonly delayMs: number;
}

export interface Verdict {
  readonly allowed: boolean;
  readonly now: number;
  readonly degraded: boolean;
  /** A list for each claim, with a reading for each of its limits; empty where the claim was not looked at. */
  readonly readings: readonly (readonly Reading[])[];
}

/** Decides checks atomically, in the order of the calls. */
export interface Store {
  decide(check: Check): Promise<Verdict>;
}

/** Milliseconds since the epoch. */
export type Clock = () => number;

export function denies(readings: readonly Reading[]): boolean {
  return readings.some((reading) => reading.retryMs > 0);
}

/** The store cannot be reached, or cannot take writes. Any other error is a fault of Weir's own. */
export class Unavailable extends Error {
  /** The call was sent and never answered, so its charges may stand. */
  readonly mayHaveRun: boolean;

  constructor(message: string, mayHaveRun = false) {
    super(message);
    this.mayHaveRun = mayHaveRun;
  }
}

const bareTerms = new WeakMap<Limit, Terms>();

/** A limit alone, as a plain quota, so that an adjustment can reach even a penalty. */
export function aloneAsQuota(limit: Limit): Terms {
  const terms = bareTerms.get(limit) ?? {
    limits: [{ ...limit, role: 'quota' }],
    shadow: false,
    onStoreFailure: 'local',
  };
  bareTerms.set(limit, terms);
  return terms;
}

/** Only a queue's answer depends on how long the caller can wait. */
export const hasQueue = ({ limits }: Terms): boolean => limits.some(({ queue }) => queue);
