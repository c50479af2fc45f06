import { type Check, type Clock, type Store, Unavailable, type Verdict } from '../store.js';
import { Fallback } from './fallback.js';
import type { Share } from './share.js';

const WRITE_BACK_INTERVAL_MS = 100;
const WRITE_BACKS_AT_ONCE = 500;

export interface RemoteStore extends Store {
  reaches(stem: string): boolean;
}

export interface FailoverSettings {
  readonly maxKeys: number;
  /** How many processes share the remote store. */
  processes(): number;
  reportFault(error: Error): void;
  readonly clock?: Clock;
}

/** Asks the remote store, decides locally whenever that is unavailable, and tells it afterwards what it missed. */
export class FailoverStore implements Store {
  readonly #remote: RemoteStore;
  readonly #settings: FailoverSettings;
  readonly #clock: Clock;
  readonly #fallback: Fallback;
  readonly #timer = setInterval(
    () => performance.now() >= this.#nextSearch && this.#writeBack(),
    WRITE_BACK_INTERVAL_MS,
  ).unref();
  /** The remote clock less ours, so that windows turn at the same moment in an outage. */
  #skewMs = 0;
  #nextSearch = 0;
  #writingBack: Promise<void> | undefined;

  constructor(remote: RemoteStore, settings: FailoverSettings) {
    this.#remote = remote;
    this.#settings = settings;
    this.#clock = settings.clock ?? Date.now;
    this.#fallback = new Fallback(settings.maxKeys);
  }

  /** Counters that the remote store has yet to hear of. */
  get pending(): number {
    return this.#fallback.shares.size;
  }

  decide(check: Check): Promise<Verdict> {
    if (!this.#remote.reaches(check.claims[0]!.stem)) return Promise.resolve(this.#decideLocally(check, false));
    if (this.pending > 0) this.#writeBackAhead(check);
    return this.#remote.decide(check).then(
      (verdict) => {
        // A dry run's readings hold a charge that was never made.
        if (check.mode !== 'dry-run') this.#fallback.lastSeen.learn(check.claims, verdict);
        this.#skewMs = verdict.now - this.#clock();
        return verdict;
      },
      (error: unknown) => {
        if (error instanceof Unavailable) return this.#decideLocally(check, error.mayHaveRun);
        throw error;
      },
    );
  }

  /** Writes back every counter whose server can be reached. */
  #writeBack(): Promise<void> {
    this.#writingBack ??= this.#writeBackAll().finally(() => {
      this.#writingBack = undefined;
    });
    return this.#writingBack;
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    await this.#writingBack;
    await this.#writeBack();
  }

  #now(): number {
    return this.#clock() + this.#skewMs;
  }

  #decideLocally(check: Check, mayHaveRun: boolean): Verdict {
    return this.#fallback.decide(check, this.#now(), this.#settings.processes(), mayHaveRun);
  }

  /** Goes in the same batch as the check, so that the check cannot spend the same allowance again. */
  #writeBackAhead({ claims }: Check): void {
    for (const { stem, terms } of claims) {
      for (const { id } of terms.limits) {
        const share = this.#fallback.shares.peek(stem + id);
        if (share && share.owed(this.#now()) !== 0) this.#writeBackOne(stem + id, share);
      }
    }
  }

  async #writeBackAll(): Promise<void> {
    const started = performance.now();
    const due: [string, Share][] = [];
    this.#fallback.shares.forEach((share, key) => {
      if (this.#remote.reaches(share.stem)) due.push([key, share]);
    });
    // Through a long outage, looking for a way back must take no more than a twentieth of the time.
    this.#nextSearch = started + 20 * (performance.now() - started);
    while (due.length > 0)
      await Promise.all(due.splice(-WRITE_BACKS_AT_ONCE).map(([key, share]) => this.#writeBackOne(key, share)));
  }

  async #writeBackOne(key: string, share: Share): Promise<void> {
    const { shares, lastSeen } = this.#fallback;
    const { local } = share;
    const adjustment = share.writeBack(this.#now());
    try {
      lastSeen.learn(adjustment.claims, await this.#remote.decide(adjustment));
    } catch (error) {
      if (error instanceof Unavailable) {
        // One that may have run is never sent again.
        if (!error.mayHaveRun) share.report(-adjustment.claims[0]!.cost, this.#now());
        return;
      }
      this.#settings.reportFault(error as Error);
    }
    if (shares.peek(key) === share && share.local === local && share.owed(this.#now()) === 0) shares.delete(key);
  }
}
