import type { Engine } from '../engine/engine.js';
import { describeLimit } from '../policy/describe.js';
import type { RuleClaim } from '../policy/policy.js';
import { alone, aloneAsQuota, type Limit, Unavailable, type Verdict } from '../store/store.js';
import type { UsageView } from './views.js';

const REFUND_ALL = -(2 ** 40);

/** One limit of one subject. */
export interface NamedCounter {
  readonly claim: Pick<RuleClaim, 'stem' | 'subject'> & { readonly rule: { readonly name: string } };
  readonly limit: Limit;
}

function adjust(engine: Engine, counters: readonly NamedCounter[], cost: number): Promise<Verdict> {
  const termsOf = cost === 0 ? alone : aloneAsQuota;
  const claims = counters.map(({ claim, limit }) => ({ stem: claim.stem, terms: termsOf(limit), cost }));
  return engine.decide({ claims, mode: 'adjust', maxDelayMs: 0 });
}

/** The usage of each counter, in order. Without Redis, it gives what this process knows. */
export async function readCounters(
  engine: Engine,
  counters: readonly NamedCounter[],
): Promise<{ usage: UsageView[]; degraded: boolean }> {
  const { readings, degraded } = await adjust(engine, counters, 0);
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
  for (const cost of [0, REFUND_ALL]) {
    const { degraded } = await adjust(engine, counters, cost);
    if (degraded) throw new Unavailable('the counters cannot be reached', cost !== 0);
  }
}
