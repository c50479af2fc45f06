import type { Outcome } from '../engine/protector.js';
import type { Signal } from '../policy/protection.js';
import type { Limit, Terms } from '../store/store.js';
import { Recent } from './recent.js';

/** What one process has seen in each signal's window, by its name. */
export type SignalCounts = Record<string, { outcomes: number; errors: number }>;

const WINDOW_SLICES = 30;

export const entryIn = <Value>(record: Record<string, Value>, name: string): Value | undefined =>
  Object.hasOwn(record, name) ? record[name] : undefined;

/** A limit never tightens to nothing, and a penalty stays as it is. */
function scaled(limit: Limit, factor: number): Limit {
  const scale = (amount: number): number => Math.min(amount, Math.max(1, Math.floor(amount * factor)));
  return limit.role === 'penalty' ? limit : { ...limit, count: scale(limit.count), size: scale(limit.size) };
}

/** The signals in one process. */
export class Signals {
  readonly #outcomes = new Map<string, { windowMs: number; recent: Recent<'outcomes' | 'errors'> }>();
  /** The signals that are raised, each with the terms that it has tightened. */
  #raised = new Map<string, { until: number; factor: number; terms: WeakMap<Terms, Terms> }>();

  isRaised(name: string): boolean {
    return this.#raised.has(name);
  }

  /** Gives nothing unless the signal is raised. */
  tighten(terms: Terms, name: string): Terms | undefined {
    const raised = this.#raised.get(name);
    if (!raised) return undefined;
    const tightened = raised.terms.get(terms) ?? {
      ...terms,
      limits: terms.limits.map((limit) => scaled(limit, raised.factor)),
    };
    raised.terms.set(terms, tightened);
    return tightened;
  }

  observe(signal: Signal, { status = 200 }: Outcome, now: number): void {
    const sums = this.#outcomesOf(signal).at(now);
    sums.outcomes++;
    if (status >= 500) sums.errors++;
  }

  counts(signals: readonly Signal[], now: number): SignalCounts {
    return Object.fromEntries(
      signals.map((signal) => [signal.name, this.#outcomesOf(signal).over(WINDOW_SLICES, now)]),
    );
  }

  /** For how much longer each raised signal stays so. */
  raisedMs(now: number): Record<string, number> {
    return Object.fromEntries([...this.#raised].map(([name, { until }]) => [name, until - now]));
  }

  /** Goes by the counts of all processes, and by what the others have raised. */
  update(
    signals: readonly Signal[],
    counts: readonly SignalCounts[],
    raisedMs: Record<string, number>,
    now: number,
  ): void {
    const before = this.#raised;
    this.#raised = new Map();
    for (const { name, errorShare, minSamples, coolDownMs, factor } of signals) {
      const total = (key: 'outcomes' | 'errors'): number =>
        counts.reduce((sum, ofOne) => sum + (entryIn(ofOne, name)?.[key] ?? 0), 0);
      const isFailing = total('outcomes') >= minSamples && total('errors') > errorShare * total('outcomes');
      const old = before.get(name);
      const until = Math.max(old?.until ?? 0, now + (isFailing ? coolDownMs : (entryIn(raisedMs, name) ?? 0)));
      if (until > now)
        this.#raised.set(name, { until, factor, terms: old?.factor === factor ? old.terms : new WeakMap() });
    }
  }

  #outcomesOf({ name, windowMs }: Signal): Recent<'outcomes' | 'errors'> {
    if (this.#outcomes.get(name)?.windowMs !== windowMs) {
      this.#outcomes.set(name, {
        windowMs,
        recent: new Recent(['outcomes', 'errors'], windowMs / WINDOW_SLICES, WINDOW_SLICES),
      });
    }
    return this.#outcomes.get(name)!.recent;
  }
}
