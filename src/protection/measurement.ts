import type { LoadHistory, Span } from './history.js';
import type { Setpoint } from './setpoint.js';

/** What the history says of the backend just now. Rates are a second. */
export interface Measurement {
  /** The last few outcomes, which are the first to show a queue and prove nothing. */
  readonly hint: Span;
  /** A quick look, for what cannot wait, and a longer one, for what chance could otherwise explain. */
  readonly glance: Span;
  readonly trend: Span;
  /** The trend, unless outcomes are so few that it reaches further back. Then only its end. */
  readonly trendEnd: Span;
  /** How long a request takes, or should. Everything is slower for a slow service. */
  readonly paceMs: number;
  /** The rate at which the backend gets through its work, by each. */
  readonly servedNow: number;
  readonly servedLately: number;
  /** How many have been admitted since the requests of the glance were, and for how long. */
  readonly since: { readonly admitted: number; readonly ms: number };
  /** The latest outcomes are recent enough to say how the backend is doing now. */
  readonly isFresh: boolean;
  /** The same, or nothing has been admitted that could have given a later outcome. */
  readonly isUpToDate: boolean;
  /** Requests are being admitted, and nothing is heard of them. */
  readonly isSilent: boolean;
}

const HINT = { ms: 1, outcomes: 2 };
const GLANCE = { ms: 90, outcomes: 8 };
const TREND = { ms: 2000, outcomes: 40 };
const SERVED_NOW_MS = 400;
const FRESH_MS = 300;
const SILENCE = { ms: 1500, admitted: 10 };

/**
 * Counting outcomes would go wrong where some never come, or come in clumps. But a latency says which admissions the
 * backend has reached, and two of them say how fast it moves on.
 */
function servedBetween(history: LoadHistory, earlier: Span, later: Span): number {
  const reached = history.admittedSince(earlier.admittedAt) - history.admittedSince(later.admittedAt);
  const ms = later.endedAt - earlier.endedAt;
  return ms > 0 && earlier.admittedAt >= history.start ? Math.max(0, (1000 * reached) / ms) : later.rateOf('outcomes');
}

/** Of the requests admitted since the last outcome, none has had `dueMs` to give its own. */
function isNothingOverdue(history: LoadHistory, dueMs: number): boolean {
  const { load, to } = history.span({ ms: 1, outcomes: 1 });
  return load.outcomes > 0 && load.admitted - load.outcomes - history.admittedSince(to - dueMs) < 0.5;
}

export function read(history: LoadHistory, { latencyMs, unloadedMs }: Setpoint): Measurement {
  const paceMs = Math.min(latencyMs, Math.max(unloadedMs, history.span(TREND).meanMs));
  const glanceReach = { ...GLANCE, ms: Math.max(GLANCE.ms, paceMs / 2) };
  const glance = history.span(glanceReach);
  const trendMs = Math.max(TREND.ms, 4 * paceMs);
  const trend = history.span({ ...TREND, ms: trendMs });
  const freshMs = Math.max(FRESH_MS, paceMs, 2 * trend.lagMs);
  const isFresh = history.span({ ms: freshMs }).load.outcomes > 0;

  const servedSince = (time: number): number => servedBetween(history, history.span(glanceReach, time), glance);
  const quiet = history.span({ ms: Math.max(SILENCE.ms, 2 * paceMs) }).load;
  return {
    paceMs,
    hint: history.span(HINT),
    glance,
    trend,
    trendEnd: history.span({ ms: trendMs, outcomes: HINT.outcomes }),
    servedNow: servedSince(Math.min(glance.to - SERVED_NOW_MS, 2 * glance.from - glance.to)),
    servedLately: servedSince(trend.from),
    since: { admitted: history.admittedSince(glance.admittedAt), ms: glance.to - glance.admittedAt },
    isFresh,
    isUpToDate: isFresh || isNothingOverdue(history, freshMs),
    isSilent: quiet.outcomes === 0 && history.span({ ms: SILENCE.ms, outcomes: 1 }).load.admitted >= SILENCE.admitted,
  };
}
