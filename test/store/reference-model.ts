/** The algorithms as the docs define them, with no thought for speed: every hit is kept, and fractions are exact. */
export class ReferenceCounter {
  time = 0;
  /** Each with the time that it counts from. */
  hits: { time: number; count: number }[] = [];
  /** A bucket's tokens in use, times the period. */
  debt = 0n;

  constructor(
    readonly algorithm: string,
    readonly periodMs: number,
  ) {}

  #debtAt(now: number, count: number): bigint {
    const debt = this.debt - BigInt(Math.max(0, now - this.time)) * BigInt(count);
    return debt > 0n ? debt : 0n;
  }

  /** `lateMs` stretches a sliding window by what merging may add. */
  used(now: number, count: number, lateMs = 0): number {
    const period = BigInt(this.periodMs);
    if (this.algorithm === 'token-bucket') return Number((this.#debtAt(now, count) + period - 1n) / period);
    const time = Math.max(now, this.time);
    const start = this.algorithm === 'fixed-window' ? time - (time % this.periodMs) : time - this.periodMs - lateMs + 1;
    return this.hits.filter((hit) => hit.time >= start).reduce((sum, hit) => sum + hit.count, 0);
  }

  add(now: number, count: number, amount: number): void {
    const debt = this.#debtAt(now, count) + BigInt(amount) * BigInt(this.periodMs);
    this.debt = debt > 0n ? debt : 0n;
    this.time = Math.max(now, this.time);
    if (amount > 0) this.hits.push({ time: this.time, count: amount });
    for (let owed = -amount; owed > 0 && this.hits.length > 0; ) {
      const newest = this.hits.pop()!;
      if (newest.count > owed) this.hits.push({ time: newest.time, count: newest.count - owed });
      owed -= newest.count;
    }
  }
}
