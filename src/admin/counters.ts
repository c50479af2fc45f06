import type { Engine } from '../engine/engine.js';
import { describeLimit } from '../policy/describe.js';
import type { RuleClaim } from '../policy/policy.js';
import { type Limit, REFUND_ALL, termsOf, Unavailable, type Verdict } from '../store/store.js';
import type { UsageView } from './views.js';

const UNREACHABLE = 'the counters cannot be reached';

/** One limit of one subject. */
export interface NamedCounter {
  readonly claim: Pick<RuleClaim, 'stem' | 'subject'> & { readonly rule: { readonly name: string } };
  readonly limit: Limit;
}

/** A dry run, so that the fallback learns nothing from it: the limit may only stand in for one that a call brings. */
function look(engine: Engine, counters: readonly NamedCounter[]): Promise<Verdict> {
  const claims = counters.map(({ claim, limit }) => ({
    stem: claim.stem,
    terms: termsOf({ ...limit, evenIfFree: false }),
    cost: 0,
  }));
  return engine.decide({ claims, mode: 'dry-run', maxDelayMs: 0 });
}

/** The usage of each counter, in order. Without Redis, it gives what this process knows. */
export async function readCounters(
  engine: Engine,
  counters: readonly NamedCounter[],
): Promise<{ usage: UsageView[]; degraded: boolean }> {
  const { readings, degraded } = await look(engine, counters);
  const usage = counters.map(({ claim: { rule, subject }, limit }, index) => {
    const { remaining, resetMs } = readings[index]![0]!;
    const figures = { limit: limit.size, used: limit.size - remaining, remaining: Math.max(0, remaining), resetMs };
    return { rule: rule.name, subject, description: describeLimit(limit), unit: limit.unit, ...figures };
  });
  return { usage, degraded };
}

/** Throws `Unavailable` unless it has emptied every one. */
export async function emptyCounters(engine: Engine, counters: readonly NamedCounter[]): Promise<void> {
  // Looks first, since a refund that is made without Redis would be written back later.
  if ((await look(engine, counters)).degraded) throw new Unavailable(UNREACHABLE);
  const claims = counters.map(({ claim, limit }) => ({
    stem: claim.stem,
    terms: termsOf({ ...limit, role: 'quota' }),
    cost: REFUND_ALL,
  }));
  const { degraded } = await engine.decide({ claims, mode: 'adjust', maxDelayMs: 0 });
  if (degraded) throw new Unavailable(UNREACHABLE, true);
}
