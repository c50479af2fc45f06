import type { DeniedSubject } from './report.js';

const SUBJECTS_KEPT = 5000;

interface Count {
  seen: number;
  /** The most that the subject can have had before it was last forgotten. */
  readonly missed: number;
}

/**
 * The most denied subjects, in bounded memory: Space-Saving, pruned in batches. A newcomer is ranked as if it had
 * been the largest one forgotten, so that a heavy subject gets in however late it starts.
 */
export class HardestHit {
  readonly #kept: number;
  #counts = new Map<string, Count>();
  #largestForgotten = 0;

  constructor(kept: number = SUBJECTS_KEPT) {
    this.#kept = kept;
  }

  add(subject: string): void {
    const count = this.#counts.get(subject);
    if (count) count.seen++;
    else {
      if (this.#counts.size >= 2 * this.#kept) this.#prune();
      this.#counts.set(subject, { seen: 1, missed: this.#largestForgotten });
    }
  }

  top(most: number): DeniedSubject[] {
    return [...this.#counts]
      .sort(([, a], [, b]) => b.seen - a.seen)
      .slice(0, most)
      .map(([subject, { seen, missed }]) => ({ subject, denied: seen, exact: missed === 0 }));
  }

  #prune(): void {
    const atMost = ({ seen, missed }: Count): number => seen + missed;
    const ranked = [...this.#counts].sort(([, a], [, b]) => atMost(b) - atMost(a));
    this.#largestForgotten = atMost(ranked[this.#kept]![1]);
    this.#counts = new Map(ranked.slice(0, this.#kept));
  }
}
