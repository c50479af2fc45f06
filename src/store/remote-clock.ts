/** This process's time in milliseconds since the epoch: now, or at a reading of `performance.now()`. */
type LocalClock = (reading?: number) => number;

/** Starts at this machine's time, and does not jump when that is set. */
function steadyClock(): LocalClock {
  const origin = Date.now() - performance.now();
  return (reading = performance.now()) => Math.floor(origin + reading);
}

/** Redis's time, as far as its replies tell it. */
export class RemoteClock {
  readonly local: LocalClock;
  #aheadMs = 0;
  #lastLesson = { remoteTime: 0, sentAt: 0 };

  constructor(local: LocalClock = steadyClock()) {
    this.local = local;
  }

  now(): number {
    return this.local() + this.#aheadMs;
  }

  /** Redis read `remoteTime` between `sentAt`, on our clock, and now. The estimate moves only as far as that demands. */
  learn(remoteTime: number, sentAt: number): void {
    // Most checks of a batch tell the same, and reading the clock for each would show.
    if (remoteTime === this.#lastLesson.remoteTime && sentAt === this.#lastLesson.sentAt) return;
    this.#lastLesson = { remoteTime, sentAt };
    this.#aheadMs = Math.min(Math.max(this.#aheadMs, remoteTime - this.local()), remoteTime - sentAt);
  }
}
