import { Engine } from '../engine/engine.js';
import { releases } from '../engine/holds.js';
import type { Policy } from '../policy/policy.js';
import { decide } from '../store/memory/decide.js';
import { ExpiringCache } from '../store/memory/expiring-cache.js';
import { DEFAULT_MAX_KEYS } from '../store/memory/memory-store.js';
import type { Receipt } from '../store/memory/receipt.js';
import type { Check, Verdict } from '../store/store.js';
import { CounterTable } from './counter-table.js';
import { Findings } from './findings.js';
import type { LineReader } from './formats/entry.js';
import { Log } from './log.js';
import type { Report } from './report.js';
import { RuleTallies } from './rule-tallies.js';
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
  const tallies = new RuleTallies(policy);

  let from: number | undefined;
  let now: number | undefined;
  const clock = (): number => now!;
  const counters = new CounterTable(clock, maxCounters);
  const shelves = { counters, receipts: new ExpiringCache<Receipt>(clock, maxCounters, () => 1) };
  const decideNow = (check: Check): Verdict => decide(shelves, check, now!);
  const engine = new Engine(tallies.watched, { decide: async (check) => decideNow(check) }, tallies, clock);

  const log = new Log(sources, policy.identity, format);
  const findings = new Findings();
  await log.read((entry) => {
    now = entry.time;
    from ??= now;
    const decision = engine.checkAtOnce(entry.attributes, { cost: entry.cost, costs: entry.costs }, decideNow);
    if (decision.allowed && tallies.isDeniedInShadow) totals.shadowDenied++;
    tallies.endRequest(decision);
    // A log does not say for certain when a request ended, so each is reported at once.
    if (decision.ticket?.held) releases(decision.ticket.held, { status: entry.status }, now).forEach(decideNow);
    totals.requests++;
    if (decision.allowed) totals.allowed++;
    else totals.denied++;
    if (decision.delayMs > 0) totals.delayed++;
    if (entry.attributes.ignoredHeader) totals.ignoredForwarding++;
    findings.add(entry);
  }, onProgress);
  const found = findings.report();
  return {
    ...found,
    withoutAddress: totals.requests - found.attributes.ip,
    from: isoTime(from),
    to: isoTime(now),
    ...totals,
    ...log.report,
    evicted: counters.hasEvicted,
    rules: tallies.report(top),
  };
}
