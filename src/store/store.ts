export const ALGORITHMS = ['sliding-window', 'token-bucket', 'fixed-window'] as const;
export type Algorithm = (typeof ALGORITHMS)[number];

/** The `retryMs` of a cost that no wait can make fit. Longer than any real wait, so that `Math.max` keeps it. */
export const NEVER = 1e15;

export interface Limit {
  /** Ends the counter's key. It names the algorithm and the period, never the count, so usage outlives an edit. */
  readonly id: string;
  readonly algorithm: Algorithm;
  /**
   * - `burst` guards the quota before it.
   * - `slots` counts requests that are under way: each holds one, whatever it costs, until its report or the period's end.
   * - `penalty` is charged 1 by a denial, and then denies for the period.
   */
  readonly role: 'quota' | 'burst' | 'slots' | 'penalty';
  readonly count: number;
  readonly periodMs: number;
  /** The most that is ever free at once. */
  readonly size: number;
  /** Token bucket: how many future tokens may be borrowed. */
  readonly queue?: number;
  /** Token bucket: the count arrives once a period instead of continuously. */
  readonly stepwise?: boolean;
  /** Fixed window: this many calendar months instead of `periodMs`. */
  readonly months?: number;
  /** Fixed window: the distance from the epoch to the first window. */
  readonly offsetMs?: number;
  /** Fixed window: the IANA zone whose calendar it follows, instead of UTC. */
  readonly timezone?: string;
  /** What a rate counts, where that is not the check's cost. */
  readonly unit?: string;
  /** Makes each charge of a rate a reservation, which a report can settle for this long. */
  readonly settleMs?: number;
  /** Slots: a request takes one even at a cost of 0, because its rule's cost is in a unit. */
  readonly evenIfFree?: boolean;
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

/**
 * What an allowed request holds until its report: slots and reservations. The store keeps a receipt beside each of
 * their counters, so taking or releasing a hold twice is the same as doing it once.
 */
export interface Hold {
  readonly id: string;
  /** It was given without Redis, so its release may reach Redis before the hold itself does. */
  readonly unconfirmed?: boolean;
}

export interface Check {
  readonly claims: readonly Claim[];
  /**
   * - `adjust` charges or refunds without asking, and leaves slots alone.
   * - `hold` takes what was given without Redis, and `release` settles it. Each has one claim, with one limit, whose
   *   cost is the amount held.
   */
  readonly mode: 'check' | 'dry-run' | 'adjust' | 'hold' | 'release';
  /** Set wherever something is held or released. */
  readonly hold?: Hold;
  /** The longest that the caller can wait for borrowed tokens. */
  readonly maxDelayMs: number;
  /** When to stop waiting for Redis for the caller's sake, by `performance.now()`. */
  readonly answerBy?: number;
  /** For a change that belongs to an earlier moment: that moment, on the store's clock. */
  readonly at?: number;
  /** For `release`: what the request really used; 0 by default. Any more than was held is charged as of `usedAt`, or now. */
  readonly used?: number;
  readonly usedAt?: number;
}

/** The cost of an adjustment that empties a counter. */
export const REFUND_ALL = -(2 ** 40);

/** The rest of a caller's time is for deciding without Redis, and for the reply's way back. */
const SHARE_FOR_REDIS = 0.7;

export const answerByFor = (timeoutMs: number, now: number): number => now + SHARE_FOR_REDIS * timeoutMs;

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

/** The store works, but cannot list its keys. */
export class CannotSearch extends Error {
  constructor() {
    super('SCAN is not available on this Redis');
  }
}

/** The deadline passed while the call was under way. */
export class Unanswered<Reply = unknown> extends Unavailable {
  /** Rejects with `Unavailable` if Redis turns out not to have run the call, or the connection is lost. */
  readonly lateReply: Promise<Reply>;

  constructor(message: string, lateReply: Promise<Reply>) {
    super(message, true);
    this.lateReply = lateReply;
    // Most callers have no use for it.
    lateReply.catch(() => {});
  }
}

export const termsOf = (limit: Limit): Terms => ({ limits: [limit], shadow: false, onStoreFailure: 'local' });

/**
 * Checks with the same terms share a form in their batch. Not for work that visits every rule: each entry of a WeakMap
 * lengthens the pause of every full garbage collection.
 */
function onceForEachLimit(make: (limit: Limit) => Limit): (limit: Limit) => Terms {
  const made = new WeakMap<Limit, Terms>();
  return (limit) => {
    const terms = made.get(limit) ?? termsOf(make(limit));
    made.set(limit, terms);
    return terms;
  };
}

export const alone = onceForEachLimit((limit) => limit);

/** A limit alone, as a plain quota, so that an adjustment can reach even a penalty or slots. */
export const aloneAsQuota = onceForEachLimit((limit) => ({ ...limit, role: 'quota' }));

export const isSlots = ({ role }: Limit): boolean => role === 'slots';

export const hasSlots = ({ terms }: Claim): boolean => terms.limits.some(isSlots);

/** Whether a charge lasts only until its report, which frees or settles it. */
export const isHeld = (limit: Limit): boolean => isSlots(limit) || limit.settleMs !== undefined;

/** A report that waited out a short outage must still find its receipt. */
const RECEIPT_GRACE_MS = 60_000;

export const receiptMsOf = ({ settleMs, periodMs }: Limit): number =>
  settleMs === undefined ? periodMs : settleMs + RECEIPT_GRACE_MS;

/** What a check, an adjustment or a dry run of this cost adds to a counter, if it is charged. */
export function amountFor({ role, evenIfFree }: Limit, cost: number, mode: Check['mode']): number {
  if (role === 'slots') return Number(mode !== 'adjust' && (cost > 0 || evenIfFree === true));
  return role === 'penalty' ? 0 : cost;
}

/** Only a queue's answer depends on how long the caller can wait. */
export const hasQueue = ({ limits }: Terms): boolean => limits.some(({ queue }) => queue);
