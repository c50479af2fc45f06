import { checked, choice, flag, section, text, whole } from '../policy/fields.js';
import { compileLimits, type LimitSpec, limitSchema } from '../policy/limit.js';
import { z } from '../policy/zod.js';
import { isSlots } from '../store/store.js';
import { MAX_UINT32, UNITS } from './messages.js';

/** envoyproxy/ratelimit accepts any of its keys at any depth, and ignores one that is out of place. */
const KEYS = [
  'domain',
  'descriptors',
  'key',
  'value',
  'rate_limit',
  'unit',
  'requests_per_unit',
  'unlimited',
  'name',
  'replaces',
  'shadow_mode',
  'quota_mode',
  'metadata',
  'detailed_metric',
  'value_to_metric',
  'share_threshold',
];

type Lenient<Value> = Value & { misplaced: string[] };

function lenient<Shape extends z.ZodRawShape>(shape: Shape): z.ZodType<Lenient<z.output<z.ZodObject<Shape>>>> {
  const others = KEYS.filter((key) => !(key in shape));
  const tolerated = Object.fromEntries(others.map((key) => [key, z.unknown().optional()]));
  return section({ ...tolerated, ...shape }).transform((value) => ({
    ...(value as z.output<z.ZodObject<Shape>>),
    misplaced: others.filter((key) => key in value),
  }));
}

const rateLimit = checked(
  lenient({
    unit: choice(UNITS.slice(1)).nullish(),
    requests_per_unit: whole(0, MAX_UINT32).nullish(),
    unlimited: flag.nullish(),
    limit: limitSchema.optional() as z.ZodOptional<z.ZodType<LimitSpec>>,
    name: z.string().nullish(),
    replaces: z.array(section({ name: text })).nullish(),
  }),
  ({ unit, requests_per_unit, unlimited, limit, name, replaces }, fault) => {
    if ([unit, unlimited, limit].filter(Boolean).length !== 1)
      fault([], 'give exactly one of "unit", "unlimited" and "limit"');
    if (limit && compileLimits(limit).some(isSlots)) fault(['limit'], '"concurrent" needs a rule of a Weir policy');
    if (limit && requests_per_unit != null) fault(['requests_per_unit'], '"limit" takes its place; remove it');
    if (replaces?.some((replaced) => replaced.name === name)) fault(['replaces'], 'a rule cannot replace itself');
  },
);

export type RateLimitSpec = z.output<typeof rateLimit>;

export type NodeSpec = Lenient<{
  key: string;
  value?: string | null;
  descriptors?: NodeSpec[] | null;
  rate_limit?: RateLimitSpec | null;
  metadata?: Record<string, unknown> | null;
}> &
  Partial<
    Record<'shadow_mode' | 'quota_mode' | 'detailed_metric' | 'value_to_metric' | 'share_threshold', boolean | null>
  >;

const descriptors = z.array(z.lazy((): z.ZodType<NodeSpec> => node)).nullish();

const node: z.ZodType<NodeSpec> = checked(
  lenient({
    key: text,
    value: z.string().nullish(),
    descriptors,
    rate_limit: rateLimit.nullish(),
    metadata: z.record(z.string(), z.unknown()).nullish(),
    shadow_mode: flag.nullish(),
    quota_mode: flag.nullish(),
    detailed_metric: flag.nullish(),
    value_to_metric: flag.nullish(),
    share_threshold: flag.nullish(),
  }),
  ({ key, value, share_threshold }, fault) => {
    if (share_threshold && !`${key}${value}`.includes('*')) fault(['share_threshold'], 'needs a value with a * in it');
  },
);

export const domainSchema = lenient({ domain: text, descriptors });

export type DomainSpec = z.output<typeof domainSchema>;
