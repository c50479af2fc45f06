import type { Span } from './history.js';
import type { Measurement } from './measurement.js';
import type { Setpoint } from './setpoint.js';

/** Everything is admitted. */
interface Open {
  readonly name: 'open';
}

/** A surge may be more than the backend can take. Until outcomes tell, it gets what it is known to serve. */
interface Braking {
  readonly name: 'braking';
  readonly ceiling: number;
}

/** Rates are for all processes together, a second. */
interface Shedding {
  /** While `cutting` the backend is over its setpoint, and the capacity is lowered. While `restoring` it is raised. */
  readonly name: 'cutting' | 'restoring';
  readonly since: number;
  /** What the backend is thought to serve, and what is admitted. They differ so as to bring its queue to the setpoint. */
  readonly capacity: number;
  readonly ceiling: number;
  /** The last time that more was offered than the ceiling. */
  readonly neededAt: number;
  /** The capacity before failures brought it down, until it is back or that proves too much. */
  readonly beforeFailures?: number;
}

/** No outcome is heard. The ceiling may be Infinity. */
export interface Blind {
  readonly name: 'blind';
  readonly since: number;
  readonly ceiling: number;
  /** The most that the backend is known to serve, if it was not overloaded. */
  readonly served?: number;
}

export type State = Open | Braking | Shedding | Blind;

export const OPEN: State = { name: 'open' };

/** How many standard errors the mean must be above the setpoint for shedding to start. */
const SURE = 3;
const MIN_OUTCOMES = 5;
/** About how long the effect of a change takes to show. Slow requests and late reports make it longer. */
const LEAST_BEAT_MS = 700;
/** A queue is worked off in this part of a beat, by admitting so much of the capacity at the least and at the most. */
const [DRAIN_BEATS, DEEPEST_CUT, HIGHEST_RAISE] = [0.6, 0.5, 1.5];
const LET_GO_MS = 5000;
/** Shedding starts at once for a queue that would take a request this far: times the setpoint, plus what chance can add. */
const ALARMING = { factor: 2, plusMs: 150 };
/** What it takes to brake. That is little, since braking by mistake ends with the next outcomes. */
const SUSPICIOUS = { timesUsualLatency: 1.1, partOfAim: 0.5, timesCapacity: 2 };

/** The capacity's change in a beat, as a part of itself. All but `idle` grow with the beats that the state has lasted. */
const GROWTH = {
  /** For each part by which latency is off the aim. */
  gain: { first: 0.1, perBeatSquared: 1 / 40, most: 1.4 },
  /** However little latency is off. */
  push: { afterBeats: 3, perBeat: 1 / 60, most: 0.14 },
  /** While latency is this far below the aim, and no queue is expected. */
  idle: { room: 0.45, part: 0.28 },
};

const clamp = (value: number, lowest: number, highest: number): number => Math.min(highest, Math.max(lowest, value));

/** The latency of a request that is admitted now: the last that was heard of, and what has queued up since. */
function expectedMs({ glance, since }: Measurement, capacity: number): number {
  return glance.meanMs - glance.errorMs + (1000 * since.admitted) / capacity - since.ms;
}

/** So many requests have followed those heard of that the next will be far too slow, unless the backend can do more. */
function isQueueExpected(measurement: Measurement, { latencyMs }: Setpoint, capacity: number): boolean {
  return expectedMs(measurement, capacity) > ALARMING.factor * latencyMs + ALARMING.plusMs;
}

function isClearlySlow({ glance }: Measurement, { aimMs, unloadedMs }: Setpoint): boolean {
  return glance.load.samples >= MIN_OUTCOMES && glance.meanMs - glance.errorMs > Math.max(aimMs, 2 * unloadedMs);
}

function isSlowingInSurge({ hint, glance, isFresh }: Measurement, setpoint: Setpoint, capacity: number): boolean {
  const { aimMs, unloadedMs } = setpoint;
  const slowMs = Math.max(SUSPICIOUS.timesUsualLatency * unloadedMs, SUSPICIOUS.partOfAim * aimMs);
  const isSlowing = isFresh && unloadedMs > 0 && hint.meanMs - hint.errorMs > slowMs;
  return isSlowing && glance.rateOf('offered') > SUSPICIOUS.timesCapacity * capacity;
}

function isStrained({ trend }: Measurement, { latencyMs, failedShare, harmlessRate }: Setpoint): boolean {
  const { outcomes, samples, offered } = trend.load;
  const chance = Math.sqrt((failedShare * (1 - failedShare)) / outcomes);
  const isFailing = outcomes >= 4 * MIN_OUTCOMES && trend.failedShare - chance > failedShare;
  const isSlow = samples >= MIN_OUTCOMES && trend.meanMs - SURE * trend.errorMs > latencyMs;
  const isBusier = trend.rateOf('offered') * (1 - SURE / Math.sqrt(offered + SURE ** 2)) > harmlessRate;
  return isFailing || (isSlow && isBusier);
}

function isHealthy({ load, meanMs, errorMs }: Span, { aimMs }: Setpoint): boolean {
  return load.failed === 0 && load.samples > 1 && meanMs + errorMs < aimMs;
}

/** No more is offered than usual, and latency is too low for there to be much of a queue. */
function isHarmless({ trend }: Measurement, { harmlessRate, unloadedMs }: Setpoint): boolean {
  return trend.rateOf('offered') < harmlessRate && trend.meanMs < 2 * unloadedMs;
}

export function shedding(name: Shedding['name'], capacity: number, now: number): Shedding {
  return { name, since: now, capacity, ceiling: capacity, neededAt: now };
}

export interface Moment {
  readonly now: number;
  readonly seconds: number;
  readonly measurement: Measurement;
  readonly setpoint: Setpoint;
  /** The most that the backend has lately served. */
  readonly peakRate: number;
  /** What the gauges say, if any has been pushed lately. */
  readonly gauges: 'healthy' | 'high' | undefined;
}

/** `room` is how far latency is below the aim, as a part of that. */
function growthOf(name: Shedding['name'], beats: number, room: number, isQueueShort: boolean): number {
  const { gain, push, idle } = GROWTH;
  const sign = name === 'cutting' ? -1 : 1;
  const lasted = room * sign > 0 ? beats : 0;
  return (
    room * Math.min(gain.most, gain.first + gain.perBeatSquared * lasted ** 2) +
    sign * clamp(push.perBeat * (beats - push.afterBeats), 0, push.most) +
    (room > idle.room && isQueueShort ? idle.part : 0)
  );
}

function steer(state: Shedding, { now, seconds, measurement, setpoint, gauges }: Moment): Shedding {
  const { glance, trend, trendEnd, servedNow } = measurement;
  const hasLatency = glance.load.samples > 0 && setpoint.latencyMs < Infinity;
  // After deep cuts outcomes are rare, so the other spans would go on showing a trouble that is over.
  const hasRecovered = isHealthy(trendEnd, setpoint);
  const latest = hasRecovered && trendEnd.from > glance.from ? trendEnd : glance;
  const isFailing = !hasRecovered && trend.failedShare > setpoint.failedShare;
  const name = isFailing || (!hasRecovered && trend.meanMs > setpoint.aimMs) ? 'cutting' : 'restoring';
  const since = name === state.name ? state.since : now;
  const beatMs = Math.max(LEAST_BEAT_MS, 3 * measurement.paceMs, 3 * trend.lagMs);
  const beats = (1000 * seconds) / beatMs;
  const excessMs = hasLatency ? expectedMs(measurement, state.capacity) + glance.errorMs - setpoint.aimMs : 0;
  const mustHold = gauges === 'high' || !(gauges || measurement.isUpToDate);

  let { capacity, beforeFailures } = state;
  const moveTo = (rate: number, overBeats: number): number =>
    capacity + (rate - capacity) * Math.min(1, beats / overBeats);
  if (isFailing) {
    const hasRelapsed = state.name === 'restoring' && now - state.since > beatMs / 2;
    beforeFailures = Math.max(capacity, hasRelapsed ? 0 : (beforeFailures ?? 0));
    capacity = moveTo(servedNow * (1 - glance.failedShare), 3);
  } else if (hasLatency && latest.meanMs - latest.errorMs > setpoint.latencyMs + beatMs / 4) {
    // With such a queue the backend never idles, so what it serves is its capacity.
    [capacity, beforeFailures] = [moveTo(servedNow, 0.5), undefined];
  } else if (!mustHold) {
    const room = hasLatency ? clamp(1 - latest.meanMs / setpoint.aimMs, -0.5, 1) : 0.5;
    if (beforeFailures && (room < 0 || capacity >= beforeFailures)) beforeFailures = undefined;
    capacity = moveTo(beforeFailures ?? capacity, 1.5);
    capacity *= Math.exp(beats * growthOf(name, (now - since) / beatMs, room, excessMs < 0));
  }

  const least = setpoint.leastRate;
  const offered = trend.rateOf('offered');
  capacity = clamp(capacity, least, Math.max(state.capacity, 2 * offered, least));
  const forQueue = clamp(1 - excessMs / (DRAIN_BEATS * beatMs), DEEPEST_CUT, mustHold ? 1 : HIGHEST_RAISE);
  const ceiling = Math.max(least, capacity * forQueue);
  const neededAt = offered > ceiling || gauges === 'high' ? now : state.neededAt;
  return { name, since, capacity, ceiling, neededAt, beforeFailures };
}

/** One step, with outcomes or gauges to go by. */
export function step(state: State, moment: Moment): State {
  const { now, measurement, setpoint } = moment;
  if (state.name === 'blind')
    return state.served !== undefined || state.ceiling === Infinity
      ? OPEN
      : steer(shedding('restoring', state.ceiling, now), moment);
  // Until it has been busy for a while, the backend has served less than it can.
  const capacity = clamp(moment.peakRate, measurement.servedNow, 1.5 * measurement.servedNow);
  const expectsQueue = isQueueExpected(measurement, setpoint, capacity);
  const [queues, strains] = [expectsQueue && isClearlySlow(measurement, setpoint), isStrained(measurement, setpoint)];
  if ('capacity' in state) {
    const isOver = now - state.neededAt > LET_GO_MS || (moment.gauges !== 'high' && isHarmless(measurement, setpoint));
    return isOver && !queues && !strains ? OPEN : steer(state, moment);
  }
  if (queues || strains) {
    const cutting = shedding('cutting', Math.max(1, queues ? capacity : measurement.servedLately), now);
    return steer({ ...cutting, beforeFailures: setpoint.usualRate }, moment);
  }
  const mayQueue = expectsQueue && isSlowingInSurge(measurement, setpoint, capacity);
  return mayQueue ? { name: 'braking', ceiling: Math.max(setpoint.leastRate, capacity) } : OPEN;
}
