import type { LoadHistory, Reach, Span } from './history.js';
import type { Setpoint, Strain } from './setpoint.js';

/** Three spans in a row, each of this reach, and how many standard errors their latencies may differ by. */
interface Look extends Reach {
  readonly errors: number;
}

/** A short look ends steep cuts soon. Slow cuts and noisy latency need a long one. */
const LOOKS: readonly Look[] = [
  { ms: 1000, outcomes: 16, errors: 0.25 },
  { ms: 2500, outcomes: 40, errors: 1 },
];
/** The part of its earlier work that the backend must have come down to, for the cuts to be judged. */
const TELLING_CUT = 0.75;

/** What a backend does with less load, and how much it served before. */
export interface Futility {
  readonly floor: Strain;
  readonly served: number;
}

function isAlike(one: Span, other: Span, { errors }: Look): boolean {
  const chanceMs = errors * Math.hypot(one.errorMs, other.errorMs);
  const isAsSlow = Math.abs(one.meanMs - other.meanMs) < 0.1 * one.meanMs + chanceMs;
  return isAsSlow && Math.abs(one.failedShare - other.failedShare) < 0.1;
}

/**
 * Finds cuts to be in vain if the backend has stayed just as far over its setpoint while its work fell by a quarter.
 * One that is working off a queue stays busy, and one that has lost capacity gets slower.
 */
export function futilityIn(history: LoadHistory, setpoint: Setpoint, capacity: number): Futility | undefined {
  return LOOKS.map((look) => futilityOver(look, history, setpoint, capacity)).find(Boolean);
}

function futilityOver(look: Look, history: LoadHistory, setpoint: Setpoint, capacity: number): Futility | undefined {
  const reach = { ...look, ms: Math.max(look.ms, 2 * history.span(look).meanMs) };
  const last = history.span(reach);
  const middle = history.span(reach, last.from);
  const first = history.span(reach, middle.from);
  const spans = [first, middle, last];

  const isSlow = spans.every(({ meanMs }) => meanMs > setpoint.aimMs);
  const isFailing = spans.every(({ failedShare }) => failedShare > setpoint.failedShare);
  const highestNow = Math.max(capacity, last.rateOf('admitted'), last.rateOf('outcomes'));
  const hasFallen = highestNow < TELLING_CUT * Math.min(first.rateOf('admitted'), first.rateOf('outcomes'));
  // Replicas that are blind go on admitting, however far this one has cut.
  const isAtBottom = capacity < 2 * setpoint.leastRate && last.rateOf('outcomes') < 5 * setpoint.leastRate;
  // Where most requests fail, their latency is only that of a timeout.
  const canTell = (hasFallen || isAtBottom) && last.failedShare < 0.5 && last.load.admitted < last.load.offered;
  if (!(canTell && (isSlow || isFailing) && isAlike(first, middle, look) && isAlike(middle, last, look)))
    return undefined;

  const all = history.span({ ms: last.to - first.from });
  const floor = { latencyMs: isSlow ? all.meanMs + all.errorMs : 0, failedShare: isFailing ? all.failedShare : 0 };
  return { floor, served: first.rateOf('admitted') };
}
