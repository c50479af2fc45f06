import { extended } from '../../extended.js';
import { changeOfHold, chargedClaims, holdingsOf } from '../charges.js';
import type { RemoteClock } from '../remote-clock.js';
import {
  amountFor,
  type Check,
  type Claim,
  isHeld,
  type Limit,
  type Store,
  Unanswered,
  Unavailable,
  type Verdict,
} from '../store.js';
import { CallerDeadlines } from './caller-deadlines.js';
import { Doubts } from './doubts.js';
import { Fallback } from './fallback.js';
import { Journal } from './journal.js';
import { WriteBack } from './write-back.js';

const WRITE_BACK_INTERVAL_MS = 100;

export interface RemoteStore extends Store {
  reaches(stem: string): boolean;
  /** Whether any of its servers can be reached. */
  readonly reachesAny: boolean;
  /** How long it waits for an answer. */
  readonly timeoutMs: number;
}

export interface FailoverSettings {
  readonly maxKeys: number;
  /** How many processes share the remote store. */
  processes(): number;
  reportFault(error: Error): void;
  /** Hears of each check that is decided here because its caller could not wait. */
  readonly onTooSlow?: () => void;
  readonly clock: RemoteClock;
}

/** The counters that these claims of a check add to for good, and by how much. */
function* ratesIn(
  claims: readonly Claim[],
  mode: Check['mode'],
): Generator<[stem: string, limit: Limit, amount: number]> {
  for (const { stem, terms, cost } of claims) {
    for (const limit of terms.limits) {
      const amount = mode === 'check' && isHeld(limit) ? 0 : amountFor(limit, cost, mode);
      if (amount !== 0) yield [stem, limit, amount];
    }
  }
}

/**
 * Asks the remote store, and decides here whenever that is unavailable. The caller's answer is what counts: afterwards
 * the remote store is told what it missed, and gives back what it took for a caller that was denied.
 */
export class FailoverStore implements Store {
  readonly #remote: RemoteStore;
  readonly #remoteClock: RemoteClock;
  readonly #fallback: Fallback;
  readonly #journal: Journal;
  readonly #writeBack: WriteBack;
  readonly #doubts = new Doubts();
  readonly #callerDeadlines: CallerDeadlines;
  readonly #timer = setInterval(() => this.#writeBackIfDue(), WRITE_BACK_INTERVAL_MS).unref();
  #writingBack: Promise<void> | undefined;

  constructor(remote: RemoteStore, { maxKeys, processes, reportFault, onTooSlow, clock }: FailoverSettings) {
    this.#remote = remote;
    this.#remoteClock = clock;
    this.#callerDeadlines = new CallerDeadlines(onTooSlow);
    this.#fallback = new Fallback(maxKeys, processes);
    this.#journal = new Journal(maxKeys);
    this.#writeBack = new WriteBack(this.#journal, this.#fallback, {
      reaches: (stem) => remote.reaches(stem),
      send: (check) => {
        const sentAt = clock.local();
        return remote.decide(check).then((verdict) => this.#learn(check, verdict, sentAt));
      },
      now: () => this.#remoteClock.now(),
      reportFault,
    });
  }

  /** Counters that the remote store has yet to hear of. */
  get pending(): number {
    return this.#writeBack.pending;
  }

  decide(check: Check): Promise<Verdict> {
    const now = performance.now();
    // Its caller stops waiting before the remote store's own deadline.
    const isImpatient = (check.answerBy ?? Infinity) - now < this.#remote.timeoutMs;
    const isInVain = isImpatient && this.#callerDeadlines.isBehind;
    if (isInVain || !this.#remote.reaches(check.claims[0]!.stem) || this.#doubts.before(check))
      return Promise.resolve(this.#decideHere(check));
    if (this.pending > 0) this.#writeBack.aheadOf(check);
    const sentAt = this.#remoteClock.local(now);
    const call = this.#remote.decide(check);
    const answered = isImpatient ? this.#callerDeadlines.race(call, check.answerBy!, performance.now()) : call;
    return answered.then(
      (verdict) => {
        this.#learn(check, verdict, sentAt);
        if (verdict.allowed && (check.mode === 'check' || check.mode === 'adjust'))
          this.#fallback.charged(check.claims);
        return verdict;
      },
      (error: unknown) => {
        if (error instanceof Unavailable) return this.#decideHere(check, error);
        throw error;
      },
    );
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    await this.#writingBack;
    if (this.pending > 0) await this.#writeBack.all();
  }

  #learn(check: Check, verdict: Verdict, sentAt: number): void {
    this.#remoteClock.learn(verdict.now, sentAt);
    this.#fallback.learn(check, verdict);
  }

  #writeBackIfDue(): void {
    if (this.pending === 0 || this.#writeBack.isResting || !this.#remote.reachesAny) return;
    this.#writingBack ??= this.#writeBack.all().finally(() => {
      this.#writingBack = undefined;
    });
  }

  /** `failure` is that of the call to the remote store, if there was one. */
  #decideHere(check: Check, failure?: Unavailable): Verdict {
    const now = this.#remoteClock.now();
    if (check.mode === 'release') return this.#releaseHere(check, now);
    const verdict = this.#fallback.decide(check, now);
    if (check.mode === 'dry-run') return verdict;

    const given = chargedClaims(check.claims, verdict);
    const mayHaveRun = failure?.mayHaveRun ?? false;
    this.#fallback.charged(given);
    if (check.hold) this.#recordHolds(check, given, mayHaveRun, now);
    const recordRates = (claims: readonly Claim[]): void => {
      for (const [stem, limit, amount] of ratesIn(claims, check.mode))
        this.#journal.adjust(
          stem,
          limit,
          this.#fallback.hitOn(stem, limit, amount, check.at ?? now),
          this.#remoteClock.now(),
        );
    };
    const doubt = this.#doubts.before(check);
    // A check that nobody can tell was charged is not undone. A caller's own refund may be of any charge.
    if (doubt) doubt.then((isKnown) => (isKnown || check.at === undefined) && recordRates(given));
    else if (!mayHaveRun) recordRates(given);
    // Without a reply nothing is recorded, so the check counts once or not at all.
    else if (failure instanceof Unanswered) {
      const correct = (theirs?: Verdict): true => {
        const taken = theirs ? chargedClaims(check.claims, theirs) : [];
        const missed = given.filter((claim) => !taken.includes(claim));
        recordRates(missed);
        for (const rate of ratesIn(missed, check.mode)) this.#fallback.missed(...rate);
        if (theirs)
          this.#takeLateVerdict(
            check,
            theirs,
            taken.filter((claim) => !given.includes(claim)),
          );
        return true;
      };
      const { lateReply } = failure as Unanswered<Verdict>;
      this.#doubts.add(
        given,
        lateReply.then(correct, (late: Unavailable) => !late.mayHaveRun && correct()),
      );
    }
    return verdict;
  }

  #releaseHere(check: Check, now: number): Verdict {
    if (this.#journal.release(check, now)) this.#fallback.release(check, now);
    return { allowed: true, now, degraded: true, readings: [[]] };
  }

  /** A receipt makes a repeat harmless, so holds need not wait to hear whether the call ran. */
  #recordHolds(check: Check, given: readonly Claim[], mayHaveRun: boolean, at: number): void {
    const hold = { id: check.hold!.id, unconfirmed: true };
    const sentAt = mayHaveRun ? at : undefined;
    for (const holding of holdingsOf(given))
      this.#journal.hold(extended(changeOfHold('hold', holding, hold, at), { sentAt }), at);
    const withheld = mayHaveRun ? check.claims.filter((claim) => !given.includes(claim)) : [];
    for (const holding of holdingsOf(withheld)) this.#journal.release(changeOfHold('release', holding, hold, at), at);
  }

  /** Gives back the claims that were `withheld` here, lifts any penalty that the caller never heard of, and learns the rest. */
  #takeLateVerdict({ claims, mode }: Check, verdict: Verdict, withheld: readonly Claim[]): void {
    const { now: at, readings } = verdict;
    for (const [stem, limit, amount] of ratesIn(withheld, mode)) this.#journal.refund(stem, limit, { at, amount });
    for (const [index, claim] of claims.entries()) {
      const last = claim.terms.limits.at(-1)!;
      const hasJustBegun = last.role === 'penalty' && readings[index]!.at(-1)!.retryMs === last.periodMs;
      if (hasJustBegun) this.#journal.refund(claim.stem, last, { at, amount: 1 });
      else if (claim.cost === 0 || !withheld.includes(claim)) this.#fallback.learnLate(claim, verdict, index);
    }
  }
}
