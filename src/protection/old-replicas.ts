import type { ServiceNews } from './board.js';
import { type Load, type LoadHistory, noLoad, sum } from './history.js';
import type { Gauges } from './load-control.js';
import { NOTHING_KNOWN } from './setpoint.js';
import { entryIn } from './signals.js';

// Replicas of version 0.1 follow a plan that one of them makes from everyone's reports, and add nothing to the board's
// totals. A gateway may send all outcomes to one replica, so each version must see the other's load.

/** About a second of one process's load. `outcomes`, `samples` and the latencies are sums, and the rest are rates. */
export interface OldLoadReport {
  readonly offered: number;
  readonly admitted: number;
  readonly completed: number;
  readonly refused: number;
  readonly outcomes: number;
  readonly samples: number;
  readonly latency: number;
  readonly latencySquares: number;
  readonly gauges: ServiceNews['gauges'];
}

export interface OldPlan {
  readonly raised: Record<string, number>;
  readonly services: Record<string, { readonly control: { readonly baselineMs?: number; readonly learned: number } }>;
}

/** A report covers the last second, and may have been on the board for a fifth of one. */
const REPORT_LAG_MS = 600;

export function toOldReport(history: LoadHistory, gauges: Gauges, now: number): OldLoadReport {
  const span = history.span({ ms: 1000, outcomes: 20 });
  const { outcomes, samples, latency, latencySquares } = span.load;
  return {
    offered: span.rateOf('offered'),
    admitted: span.rateOf('admitted'),
    completed: span.rateOf('outcomes') - span.rateOf('failed'),
    refused: span.rateOf('failed'),
    outcomes,
    samples,
    latency,
    latencySquares,
    gauges: Object.fromEntries([...gauges].map(([name, { value, time }]) => [name, [value, now - time]])),
  };
}

/** What these reports come to in so many seconds. */
export function loadInOldReports(reports: readonly OldLoadReport[], seconds: number): Load {
  return reports.reduce(
    (total, { offered, admitted, completed, refused, outcomes, samples, latency, latencySquares }) => {
      const part = outcomes > 0 ? ((completed + refused) * seconds) / outcomes : 0;
      return sum(total, {
        offered: offered * seconds,
        admitted: admitted * seconds,
        outcomes: outcomes * part,
        failed: refused * seconds,
        samples: samples * part,
        latency: latency * part,
        latencySquares: latencySquares * part,
        lag: samples * part * REPORT_LAG_MS,
      });
    },
    noLoad(),
  );
}

export function memoInPlan(plan: OldPlan | undefined, service: string): ServiceNews['memo'] {
  const { baselineMs, learned = 0 } = (plan && entryIn(plan.services, service)?.control) ?? {};
  return baselineMs === undefined ? undefined : { usual: { ...NOTHING_KNOWN, baselineMs, learned }, ageMs: Infinity };
}
