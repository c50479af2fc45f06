import { mapWithSteps, type Steps } from '../background/steps.js';
import { parseName } from './attribute.js';
import { checked, flag, readAs, readableBy, section, whole } from './fields.js';
import { compileMatches, type Match, matchSchema } from './match.js';
import { parseDurationMs } from './rate.js';
import type { Fault, Scope } from './scope.js';
import { z } from './zod.js';

const MAX_WINDOW_MS = 3_600_000;

/** A number from `minimum` to `maximum`, which may be written as a percentage. */
function fraction(minimum: number, maximum: number): z.ZodType<number, string> {
  const read = (written: string): number => {
    const value = /^[\d.]+\s*%$/.test(written) ? Number.parseFloat(written) / 100 : Number(written || Number.NaN);
    if (!(value >= minimum && value <= maximum))
      throw new Error(`must be a number from ${minimum} to ${maximum}, or a percentage`);
    return value;
  };
  return readAs(read, { type: ['number', 'string'] });
}

const duration = readableBy((written) => {
  if (parseDurationMs(written) > MAX_WINDOW_MS) throw new Error('must be at most an hour');
});
const name = readAs(parseName);

export const signalsSchema = z.record(
  name,
  section({
    errors: fraction(0, 1).describe('The share of 5xx outcomes above which the signal is raised.'),
    window: duration.optional(),
    minSamples: whole(1, 1e9).optional(),
    multiply: fraction(0.01, 1).describe('What it does to the limits of the rules that name it.').optional(),
    coolDown: duration.optional(),
  }),
);

export const serviceSchema = checked(
  section({
    name,
    match: matchSchema.optional(),
    target: duration.describe('The mean latency to keep to. Without it, a baseline is learned.').optional(),
    tolerance: fraction(1, 100).describe('How far above the learned baseline latency may go.').optional(),
    gauges: z
      .record(name, fraction(Number.MIN_VALUE, 1e15))
      .describe('The highest healthy value of each pushed gauge.')
      .optional(),
    classes: z
      .array(section({ name, match: matchSchema.optional(), weight: whole(1, 1e6) }))
      .max(32, 'has over 32 entries')
      .optional(),
    maxWait: duration.optional(),
    shadow: flag.optional(),
  }),
  ({ target, tolerance }, fault) => {
    if (target && tolerance) fault(['tolerance'], 'is for a learned baseline; remove it, or "target"');
  },
);

export interface Signal {
  readonly name: string;
  readonly errorShare: number;
  readonly windowMs: number;
  readonly minSamples: number;
  readonly factor: number;
  readonly coolDownMs: number;
}

export interface ProtectedService {
  readonly name: string;
  readonly matches: readonly Match[];
  readonly targetMs: number | undefined;
  readonly tolerance: number;
  readonly gauges: ReadonlyMap<string, number>;
  /** A request is in the first that it matches. The last matches all. */
  readonly classes: readonly { readonly matches: readonly Match[]; readonly weight: number }[];
  readonly maxWaitMs: number;
  readonly shadow: boolean;
}

export function compileSignal(name: string, spec: z.output<typeof signalsSchema>[string]): Signal {
  const { errors, window = '60s', minSamples = 100, multiply = 0.5, coolDown = '60s' } = spec;
  return {
    name,
    errorShare: errors,
    windowMs: parseDurationMs(window),
    minSamples,
    factor: multiply,
    coolDownMs: parseDurationMs(coolDown),
  };
}

export function* compileService(
  spec: z.output<typeof serviceSchema>,
  scope: Scope,
  fault: Fault,
): Steps<ProtectedService> {
  const { name, match = {}, target, tolerance = 1.1, gauges = {}, classes = [], maxWait, shadow = false } = spec;
  const lowest = Math.min(...classes.map(({ weight }) => weight), 1e6);
  return {
    name,
    matches: yield* compileMatches(match, scope, (message) => fault(['match'], message)),
    targetMs: target ? parseDurationMs(target) : undefined,
    tolerance,
    gauges: new Map(Object.entries(gauges)),
    classes: yield* mapWithSteps(
      [...classes, { match: {}, weight: lowest }],
      function* ({ match = {}, weight }, index) {
        return {
          matches: yield* compileMatches(match, scope, (message) => fault(['classes', index, 'match'], message)),
          weight,
        };
      },
    ),
    maxWaitMs: maxWait ? parseDurationMs(maxWait) : 0,
    shadow,
  };
}
