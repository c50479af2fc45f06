import type { ProtectedService } from '../policy/protection.js';
import { blindWhileOpen, stayBlind } from './blind.js';
import { type Moment, OPEN, type State, shedding, step } from './controller.js';
import { futilityIn } from './futility.js';
import type { LoadHistory } from './history.js';
import { type Measurement, read } from './measurement.js';
import { guessBaseline, learn, lowerFloor, NOTHING_KNOWN, type Strain, setpointOf, type Usual } from './setpoint.js';

/** A gauge's value, and when it was pushed. */
export type Gauges = Map<string, { readonly value: number; readonly time: number }>;

/** What one process leaves on the board for the others, and for its successor. */
export interface Memo {
  readonly usual: Usual;
  readonly capacity?: number;
}

const GAUGE_LIFETIME_MS = 30_000;
/** A push that follows a cut so soon cannot show its effect. */
const GAUGE_PAUSE_MS = 750;
const LEAST_FOR_GAUGE = 3;
const BLIND_MS = 10_000;
const BLIND_PART_OF_CAPACITY = 0.8;
/** A process that goes blind sooner than this into an overload has not measured the capacity. */
const PROVING_MS = 4000;
const PEAK_HALF_LIFE_SECONDS = 600;
/** Each step takes this part of the way to another process's capacity, so that they do not drift apart. */
const AGREEING = 0.02;
/** Without Redis they would, until some admit nothing. So each is drawn back to where all were, too weakly to stop a cut. */
const DRAWING_BACK = { perSecond: 0.25, mostRatio: 3 };

/** Decides what all processes together admit to one service. Each process runs its own, on the same figures. */
export class LoadControl {
  state: State = OPEN;
  usual: Usual = NOTHING_KNOWN;
  #time: number;
  #gaugeCutAt: number;
  #openAt = -Infinity;
  /** The most that the backend has lately served, and whether that is all it can. */
  #peak = { rate: 0, isCapacity: false };
  /** Outcomes in the last second that had any. Rougher than the peak, but known from the first outcome on. */
  #lastHeard = { rate: 0, at: -Infinity };
  /** The capacity when Redis last answered, or else when the shedding began. */
  #agreedCapacity: number | undefined;

  constructor(now: number) {
    this.#time = now;
    // The others have acted on earlier pushes.
    this.#gaugeCutAt = now - GAUGE_PAUSE_MS;
  }

  get ceiling(): number {
    return this.state.name === 'open' ? Infinity : this.state.ceiling;
  }

  /** Steadier than the ceiling. */
  get capacity(): number | undefined {
    return 'capacity' in this.state ? this.state.capacity : undefined;
  }

  get memo(): Memo {
    return { usual: this.usual, capacity: this.capacity };
  }

  /** `isNew` while this process has no opinion of its own. */
  heed({ usual, capacity }: Memo, isNew: boolean, now: number): void {
    const { state } = this;
    if (isNew || usual.learned > this.usual.learned + 1) this.usual = usual;
    if (capacity === undefined) return;
    if (isNew || state.name === 'blind') {
      this.state = shedding('restoring', capacity, now);
      this.#peak = { rate: capacity, isCapacity: true };
    } else if ('capacity' in state)
      this.state = { ...state, capacity: state.capacity + AGREEING * (capacity - state.capacity) };
  }

  /** `isCutOff` while Redis is away. Gives the new floor, if cuts have just turned out to be in vain. */
  update(
    service: ProtectedService,
    history: LoadHistory,
    gauges: Gauges,
    isCutOff: boolean,
    now: number,
  ): Strain | undefined {
    const seconds = Math.min(1, (now - this.#time) / 1000);
    this.#time = now;
    const setpoint = setpointOf(service, this.usual);
    const measurement = read(history, setpoint);
    const live = [...gauges].filter(([name, { time }]) => service.gauges.has(name) && now - time < GAUGE_LIFETIME_MS);
    const high = live.filter(([name, { value }]) => value > service.gauges.get(name)!);
    const goesByGauges = high.length > 0 || (live.length > 0 && this.#canGoByHealthyGauges(isCutOff));
    if (measurement.isSilent && !goesByGauges) return void this.#goBlind(history, isCutOff, now, seconds);

    const fresh = high.filter(([, { time }]) => time > this.#gaugeCutAt + GAUGE_PAUSE_MS);
    if (fresh.length > 0)
      this.#cutForGauge(Math.min(...fresh.map(([name, { value }]) => service.gauges.get(name)! / value)), history, now);

    const verdict = high.length > 0 ? 'high' : live.length > 0 ? 'healthy' : undefined;
    const moment: Moment = { now, seconds, measurement, setpoint, peakRate: this.#peak.rate, gauges: verdict };
    this.state = step(this.state, moment);
    if (isCutOff && high.length === 0) this.#drawBack(seconds);
    else this.#agreedCapacity = this.capacity;
    const isOverloaded = this.state.name !== 'open' && measurement.trend.rateOf('offered') > 1.25 * setpoint.usualRate;
    this.usual = lowerFloor(this.usual, measurement, isOverloaded ? seconds : 0);
    if (measurement.isFresh && measurement.trend.from > history.start) this.#notePeak(measurement, seconds);
    if (history.span({ ms: 1 }).load.outcomes > 0)
      this.#lastHeard = { rate: history.span({ ms: 1000 }).rateOf('outcomes'), at: now };
    if (this.state.name === 'open') {
      this.usual = learn(this.usual, measurement, seconds);
      this.#openAt = now;
    } else this.usual = guessBaseline(this.usual, measurement);
    // Without Redis, a shallow cut may be this process's alone, and so says nothing of the backend.
    const isShallow = isCutOff && this.capacity! * DRAWING_BACK.mostRatio > this.#agreedCapacity!;
    const mayBeInVain = this.state.name === 'cutting' && high.length === 0 && !isShallow;
    return mayBeInVain ? this.#stopIfInVain(history, moment) : undefined;
  }

  /** The most that the backend is known to serve. The peak takes seconds of load to measure, which it may not have had. */
  get #mostServed(): number {
    return Math.max(this.#peak.rate, this.#lastHeard.rate, this.usual.rate);
  }

  /** They are no stand-in for outcomes that now go to another process, except to undo a cut of their own. */
  #canGoByHealthyGauges(isCutOff: boolean): boolean {
    const isCutByGauge = this.#gaugeCutAt > this.#lastHeard.at && (this.capacity ?? Infinity) < this.#mostServed;
    return !isCutOff || this.#lastHeard.rate === 0 || isCutByGauge;
  }

  #drawBack(seconds: number): void {
    const { state } = this;
    this.#agreedCapacity = this.capacity && (this.#agreedCapacity ?? this.capacity);
    if (!('capacity' in state)) return;
    const ratio = Math.min(DRAWING_BACK.mostRatio, this.#agreedCapacity! / state.capacity);
    this.state = { ...state, capacity: state.capacity * ratio ** (DRAWING_BACK.perSecond * seconds) };
  }

  #stopIfInVain(history: LoadHistory, { setpoint, measurement, now }: Moment): Strain | undefined {
    const futility = futilityIn(history, setpoint, this.capacity!);
    if (!futility) return undefined;
    const { floor, served } = futility;
    this.usual = { ...this.usual, floor };
    this.state =
      measurement.trend.rateOf('offered') < Math.max(2 * served, setpoint.usualRate)
        ? OPEN
        : shedding('restoring', served, now);
    return floor;
  }

  #cutForGauge(factor: number, history: LoadHistory, now: number): void {
    this.#gaugeCutAt = now;
    const lately = history.span({ ms: 1000 });
    // So little load is not what raised the gauge.
    if (lately.load.admitted < LEAST_FOR_GAUGE) return;
    this.state = shedding('cutting', lately.rateOf('admitted') * Math.max(0.5, Math.min(0.97, factor)), now);
  }

  #notePeak({ servedLately }: Measurement, seconds: number): void {
    const { state } = this;
    const rate = this.#peak.rate * 0.5 ** (seconds / PEAK_HALF_LIFE_SECONDS);
    if (state.name === 'cutting') this.#peak = { rate: Math.min(state.capacity, servedLately), isCapacity: true };
    else if (servedLately > rate) this.#peak = { rate: servedLately, isCapacity: state.name === 'restoring' };
    else this.#peak = { rate, isCapacity: this.#peak.isCapacity && state.name !== 'open' };
  }

  /** Cut off, this process may be deaf only because its gateway reports to another. Otherwise reports have stopped. */
  #goBlind(history: LoadHistory, isCutOff: boolean, now: number, seconds: number): void {
    const { state } = this;
    const served = this.#mostServed;
    if (state.name === 'blind') {
      if (isCutOff) this.state = stayBlind(state, history, now, seconds);
      else if (now - state.since > BLIND_MS) this.state = { ...state, ceiling: Infinity };
    } else if ('capacity' in state) {
      const proven = this.#peak.isCapacity ? BLIND_PART_OF_CAPACITY * this.#peak.rate : state.ceiling;
      const hasJustBegun = served > 0 && now - this.#openAt < PROVING_MS;
      this.state = { name: 'blind', since: now, ceiling: hasJustBegun ? served : proven };
    } else if (state.name === 'braking' || (isCutOff && served > 0)) {
      this.state = blindWhileOpen(served, history, now);
    } else if (now - history.start > BLIND_MS && history.span({ ms: BLIND_MS }).load.outcomes === 0) {
      this.state = { name: 'blind', since: now, ceiling: Infinity };
    }
  }
}
