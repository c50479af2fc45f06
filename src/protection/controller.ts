import type { ProtectedService } from '../policy/protection.js';

/** One process's view of a service over about the last second. Rates are a second. */
export interface LoadReport {
  readonly offered: number;
  readonly admitted: number;
  /** Outcomes that the backend served, and that it turned away with 503 or 504. */
  readonly completed: number;
  readonly refused: number;
  /** Of outcomes: their number; and of those with a latency, their number, sum and sum of squares. */
  readonly outcomes: number;
  readonly samples: number;
  readonly latency: number;
  readonly latencySquares: number;
  /** By name: the value, and how long ago it was pushed. */
  readonly gauges: Record<string, [value: number, ageMs: number]>;
}

export interface Control {
  /** What all processes together may admit a second. Absent while everything is admitted. */
  readonly budget?: number;
  /** What the backend served a second when it was last overloaded. */
  readonly capacity?: number;
  readonly baselineMs?: number;
  /** Steps that the baseline has been learned from. */
  readonly learned: number;
  /** Steps in a row: overloaded, calm, above the setpoint in spite of shedding, with no news, and with room for all. */
  readonly overloaded: number;
  readonly calm: number;
  readonly unmet: number;
  readonly silent: number;
  readonly roomy: number;
}

export const STEP_MS = 1000;
export const AT_REST: Control = { learned: 0, overloaded: 0, calm: 0, unmet: 0, silent: 0, roomy: 0 };

const MIN_SAMPLES = 5;
/** How many standard errors the mean must be above the setpoint: to start shedding, and to go on. */
const [SURE, LIKELY] = [3, 1];
/** A backlog is worked off over about this long, since outcomes tell of a cut only a step later. */
const DRAIN_MS = 2000;
const [DEEPEST_CUT, SLIGHTEST_CUT] = [0.5, 0.97];
const PROBE_STEP = 0.001;
const CAPACITY_DECAY = 0.95;
const MAX_REFUSED_SHARE = 0.1;
const [WARM_UP_STEPS, BASELINE_STEPS] = [30, 600];
const [STEPS_TO_LET_GO, STEPS_TO_RELEARN] = [5, 60];

export function combined(reports: readonly LoadReport[]): LoadReport {
  const sum = (key: Exclude<keyof LoadReport, 'gauges'>): number =>
    reports.reduce((total, report) => total + report[key], 0);
  const freshestLast = reports.flatMap(({ gauges }) => Object.entries(gauges)).sort(([, a], [, b]) => b[1] - a[1]);
  return {
    offered: sum('offered'),
    admitted: sum('admitted'),
    completed: sum('completed'),
    refused: sum('refused'),
    outcomes: sum('outcomes'),
    samples: sum('samples'),
    latency: sum('latency'),
    latencySquares: sum('latencySquares'),
    gauges: Object.fromEntries(freshestLast),
  };
}

function setpointOf({ targetMs, tolerance }: ProtectedService, { learned, baselineMs = 0 }: Control): number {
  return targetMs ?? (learned >= WARM_UP_STEPS ? baselineMs * tolerance : Infinity);
}

/** What to multiply the load by, for each sign of overload that there is. */
function gradientsOf(service: ProtectedService, control: Control, load: LoadReport): number[] {
  const gradients: number[] = [];
  const setpointMs = setpointOf(service, control);
  if (load.samples >= MIN_SAMPLES) {
    const meanMs = load.latency / load.samples;
    const errorMs = Math.sqrt(Math.max(0, load.latencySquares / load.samples - meanMs ** 2) / (load.samples - 1));
    if (meanMs - errorMs * (control.budget === undefined ? SURE : LIKELY) > setpointMs) {
      gradients.push(Math.max(setpointMs / meanMs, 1 - (meanMs - setpointMs) / DRAIN_MS));
    }
  }
  // What was completed is already the smaller part, so the slightest cut will do.
  if (load.outcomes >= 4 * MIN_SAMPLES && load.refused > MAX_REFUSED_SHARE * (load.completed + load.refused))
    gradients.push(1);
  for (const [name, [value, ageMs]] of Object.entries(load.gauges)) {
    const highest = service.gauges.get(name) ?? Infinity;
    // One push makes one cut, however seldom they come.
    if (value > highest) gradients.push(ageMs < STEP_MS || control.budget === undefined ? highest / value : Number.NaN);
  }
  return gradients;
}

function learn(control: Control, load: LoadReport): Control {
  if (load.samples < MIN_SAMPLES) return control;
  const { baselineMs = 0, learned } = control;
  const weight = 1 / Math.min(learned + 1, BASELINE_STEPS);
  return {
    ...control,
    baselineMs: baselineMs + weight * (load.latency / load.samples - baselineMs),
    learned: learned + 1,
  };
}

const released = ({ baselineMs, learned }: Control): Control => ({ ...AT_REST, baselineMs, learned });

/** What the backend completes while it falls behind. Once it keeps up, completions show only what we let in. */
function capacityOf({ capacity = 0 }: Control, { outcomes, completed, admitted }: LoadReport): number {
  if (outcomes === 0) return admitted;
  return admitted > 1.15 * completed
    ? Math.max(completed, admitted / 10)
    : Math.max(completed, capacity * CAPACITY_DECAY);
}

function cut(control: Control, load: LoadReport, gradients: number[]): Control {
  const fresh = gradients.filter((gradient) => !Number.isNaN(gradient));
  const overloaded = control.overloaded + 1;
  // One second that is a little slow is no overload.
  if (fresh.length === 0 || (control.budget === undefined && overloaded < 2 && Math.min(...fresh) > 0.9))
    return { ...control, overloaded, calm: 0, silent: 0 };

  const capacity = capacityOf(control, load);
  const gradient = Math.max(DEEPEST_CUT, Math.min(SLIGHTEST_CUT, ...fresh));
  // Something must still get through, or no outcome would ever show the recovery.
  const floor = Math.max(1, load.offered / 100);
  return { ...released(control), budget: Math.max(floor, capacity * gradient), capacity, overloaded };
}

/** Back toward the known capacity by halves, and then past it by ever larger steps. */
function restore(control: Control, load: LoadReport): Control {
  const { budget = 0, capacity = budget } = control;
  const roomy = load.offered <= budget ? control.roomy + 1 : 0;
  if (roomy >= STEPS_TO_LET_GO) return released(control);
  const calm = control.calm + 1;
  const next = Math.max(budget * (1 + PROBE_STEP * calm), (budget + SLIGHTEST_CUT * capacity) / 2);
  return { ...released(control), budget: next, capacity, calm, roomy };
}

/** One step of a service's load control. */
export function step(service: ProtectedService, control: Control, load: LoadReport): Control {
  if (load.outcomes === 0 && Object.keys(load.gauges).length === 0) {
    return control.silent + 1 >= STEPS_TO_LET_GO ? released(control) : { ...control, silent: control.silent + 1 };
  }
  const gradients = gradientsOf(service, control, load);
  // The baseline is frozen while any load is held back.
  if (control.budget === undefined)
    return gradients.length > 0 ? cut(control, load, gradients) : learn(released(control), load);

  // Latency that a minute of shedding has not once brought down is the backend's new normal.
  const unmet = load.latency > load.samples * setpointOf(service, control) ? control.unmet + 1 : 0;
  if (unmet > STEPS_TO_RELEARN && service.targetMs === undefined) return AT_REST;
  return { ...(gradients.length > 0 ? cut(control, load, gradients) : restore(control, load)), unmet };
}
