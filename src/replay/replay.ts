import { Engine } from '../engine/engine.js';
import type { EngineObserver, Ruling } from '../engine/observer.js';
import type { Policy, RuleClaim } from '../policy/policy.js';
import { decide } from '../store/memory/decide.js';
import { ExpiringCache } from '../store/memory/expiring-cache.js';
import { DEFAULT_MAX_KEYS } from '../store/memory/memory-store.js';
import type { Receipt } from '../store/memory/receipt.js';
import type { Store } from '../store/store.js';
import { CounterTable } from './counter-table.js';
import { Findings } from './findings.js';
import type { LineReader } from './formats/entry.js';
import { Log } from './log.js';
import type { Report } from './report.js';
import { RuleTally } from './rule-tally.js';
import type { Source } from './source.js';

export interface ReplayOptions {
  /** How many subjects to name for each rule. */
  readonly top?: number;
  readonly maxCounters?: number;
  /** Reads every line, in place of the known formats. */
  readonly format?: LineReader;
  /** Hears how many lines have been read. */
  readonly onProgress?: (lines: number) => void;
}

const isoTime = (time: number | undefined): string | undefined =>
  time === undefined ? undefined : new Date(time).toISOString();

/**
 * Runs an access log through the engine, on the log's own clock.
 *
 * @example const { denied, rules } = await replay((await findSources(['access.log.gz'])).sources, policy);
 */
export async function replay(sources: readonly Source[], policy: Policy, options: ReplayOptions = {}): Promise<Report> {
  const { top = 5, maxCounters = DEFAULT_MAX_KEYS, format, onProgress } = options;
  const totals = {
    requests: 0,
    allowed: 0,
    denied: 0,
    delayed: 0,
    shadowDenied: 0,
    ignoredForwarding: 0,
  };
  const tallies = new Map(policy.rules.map((rule) => [rule.name, new RuleTally(rule, () => totals.requests)]));
  const watched: Policy = {
    ...policy,
    candidates: (request) => policy.candidates(request).map(({ name }) => tallies.get(name)!.watched),
  };
  let rulings: [RuleClaim, Ruling][] = [];
  const observer: EngineObserver = { ruled: (claim, ruling) => rulings.push([claim, ruling]), checked() {} };

  let from: number | undefined;
  let now: number | undefined;
  const clock = (): number => now!;
  const counters = new CounterTable(clock, maxCounters);
  const shelves = { counters, receipts: new ExpiringCache<Receipt>(clock, maxCounters, () => 1) };
  const store: Store = { decide: async (check) => decide(shelves, check, clock()) };
  const engine = new Engine(watched, store, observer, clock);

  const log = new Log(sources, policy.identity, format);
  const findings = new Findings();
  for await (const entries of log.batches()) {
    for (const entry of entries) {
      now = entry.time;
      from ??= now;
      rulings = [];
      const decision = await engine.check(entry.attributes, { cost: entry.cost, costs: entry.costs });
      for (const [claim, ruling] of rulings) tallies.get(claim.rule.name)?.record(claim, ruling, decision);
      // A log does not say for certain when a request ended, so each is reported at once.
      if (decision.ticket) await engine.report(decision.ticket, { status: entry.status });
      totals.requests++;
      totals[decision.allowed ? 'allowed' : 'denied']++;
      if (decision.delayMs > 0) totals.delayed++;
      if (decision.allowed && rulings.some(([, ruling]) => ruling === 'shadow_denied')) totals.shadowDenied++;
      if (entry.attributes.ignoredHeader) totals.ignoredForwarding++;
      findings.add(entry);
    }
    onProgress?.(log.report.lines);
  }
  const found = findings.report();
  return {
    ...found,
    withoutAddress: totals.requests - found.attributes.ip,
    from: isoTime(from),
    to: isoTime(now),
    ...totals,
    ...log.report,
    evicted: counters.hasEvicted,
    rules: [...tallies.values()].map((tally) => tally.report(top)),
  };
}
