import type { ProtectedService } from '../policy/protection.js';
import type { Measurement } from './measurement.js';

/** What a backend does when it has no queue. */
export interface Usual {
  /** The mean latency and rate, and for how many seconds they have been learned. */
  readonly baselineMs: number;
  readonly rate: number;
  readonly learned: number;
  /** What less load has turned out not to lower. */
  readonly floor: Strain;
}

/** How a backend is doing. */
export interface Strain {
  readonly latencyMs: number;
  readonly failedShare: number;
}

/** Above either measure, the backend is overloaded. */
export interface Setpoint extends Strain {
  readonly unloadedMs: number;
  /** Latency swings further up than down, so the aim is a little lower where there is room. */
  readonly aimMs: number;
  /** Something must always get through, or no outcome would ever show the recovery. */
  readonly leastRate: number;
  /** Up to this rate, the load is no more than usual. */
  readonly usualRate: number;
  /** With a learned baseline, latency that rises without a queue is put down to load only above this rate. */
  readonly harmlessRate: number;
}

export const NOTHING_KNOWN: Usual = { baselineMs: 0, rate: 0, learned: 0, floor: { latencyMs: 0, failedShare: 0 } };

const [WARM_UP_SECONDS, BASELINE_SECONDS] = [30, 600];
/** A young baseline may be far off, but an overload must not be learned as the usual. */
const WARM_UP_TOLERANCE = 3;
const MAX_FAILED_SHARE = 0.1;
const HARMLESS_RISE = 1.2;
/** The floor was seen under a light load, and a busy backend needs some queue. */
const FLOOR_TOLERANCE = 1.5;
const FLOOR_SECONDS = 3;
const MIN_SAMPLES = 5;

export function setpointOf(
  { targetMs, tolerance }: ProtectedService,
  { baselineMs, rate, learned, floor }: Usual,
): Setpoint {
  const isWarm = learned >= WARM_UP_SECONDS;
  const allowed = isWarm ? tolerance : Math.max(tolerance, WARM_UP_TOLERANCE);
  const wantedMs = targetMs ?? (learned > 0 ? baselineMs * allowed : Infinity);
  const latencyMs = Math.max(wantedMs, floor.latencyMs * Math.max(tolerance, FLOOR_TOLERANCE));
  const unloadedMs = Math.min(latencyMs, Math.max(baselineMs, floor.latencyMs));
  const usualRate = HARMLESS_RISE * rate;
  return {
    latencyMs,
    unloadedMs,
    aimMs: latencyMs - 0.4 * Math.max(0, latencyMs - 1.25 * unloadedMs),
    leastRate: Math.max(1, rate / 100),
    usualRate,
    harmlessRate: targetMs === undefined && isWarm ? usualRate : 0,
    failedShare: floor.failedShare + MAX_FAILED_SHARE,
  };
}

/** Adds a moment in which nothing was shed to the baseline, unless the backend was falling behind. */
export function learn(usual: Usual, { trend: span, servedLately }: Measurement, seconds: number): Usual {
  const isBehind = usual.learned > 0 && span.rateOf('admitted') > 1.5 * servedLately;
  if (span.load.samples < MIN_SAMPLES || seconds <= 0 || isBehind) return usual;
  const learned = Math.min(usual.learned + seconds, BASELINE_SECONDS);
  const moved = (mean: number, value: number): number => mean + ((value - mean) * seconds) / learned;
  return {
    ...usual,
    learned,
    baselineMs: moved(usual.baselineMs, span.meanMs),
    rate: moved(usual.rate, span.rateOf('admitted')),
  };
}

/** Until a baseline is learned, which an overload prevents, the best that the backend has done stands in for it. */
export function guessBaseline(usual: Usual, { trendEnd }: Measurement): Usual {
  if (usual.learned > 0 || trendEnd.load.samples < MIN_SAMPLES) return usual;
  return { ...usual, baselineMs: Math.min(usual.baselineMs || Infinity, trendEnd.meanMs) };
}

/**
 * Lowers the floor wherever the backend is clearly doing better than that. In an overload a queue hides that, so any
 * good moment counts.
 */
export function lowerFloor(usual: Usual, { glance, trend }: Measurement, secondsOverloaded: number): Usual {
  if (glance.load.samples < MIN_SAMPLES) return usual;
  const { latencyMs, failedShare } = usual.floor;
  const gainedMs = (Math.max(0, latencyMs - glance.meanMs) * secondsOverloaded) / FLOOR_SECONDS;
  const floor = {
    latencyMs: Math.min(latencyMs - gainedMs, trend.meanMs + 3 * trend.errorMs),
    failedShare: Math.min(failedShare, trend.failedShare + 1.5 / Math.sqrt(trend.load.outcomes)),
  };
  return { ...usual, floor };
}
