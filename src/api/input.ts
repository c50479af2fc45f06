import { extended } from '../extended.js';
import { isRecord } from '../policy/document.js';
import { pathText } from '../policy/problem.js';
import { quotablePath } from '../policy/quoting.js';
import { MAX_COUNT } from '../policy/rate.js';
import { z } from '../policy/zod.js';
import { parseAddress } from '../request/address.js';
import { type Attributes, InvalidInput, type TextMap } from '../request/request.js';
import { MAX_BATCH_LENGTH, MAX_MAP_ENTRIES, MAX_VALUE_LENGTH } from './bounds.js';
import type { AdjustInput, CheckInput, ReportInput, RequestInput } from './public-types.js';

const value = z.string('must be a string').max(MAX_VALUE_LENGTH, `is over ${MAX_VALUE_LENGTH} characters`);

function mapOf<Entry>(entry: z.ZodType<Entry>, kind: string): z.ZodType<Record<string, Entry>> {
  return z
    .record(value, entry, `must be an object of ${kind}`)
    .refine((entries) => Object.keys(entries).length <= MAX_MAP_ENTRIES, `has over ${MAX_MAP_ENTRIES} entries`);
}

function wholeNumber(minimum: number, maximum: number = MAX_COUNT): z.ZodInt {
  return z.int(`must be a whole number from ${minimum} to ${maximum}`).min(minimum).max(maximum);
}

const map = mapOf(value, 'strings');
const costsSchema = mapOf(wholeNumber(0), 'whole numbers');

const requestFields = {
  user: value.nullish(),
  apiKey: value.nullish(),
  ip: value.nullish(),
  tier: value.nullish(),
  method: value.nullish(),
  host: value.nullish(),
  path: value.nullish(),
  headers: map.nullish(),
  labels: map.nullish(),
};

/** Compiled, since every check passes through it. */
export const checkSchema: z.ZodType<CheckInput> = z.compile(
  z.strictObject(
    {
      ...requestFields,
      cost: wholeNumber(0).nullish(),
      costs: costsSchema.describe('What to reserve, by unit').nullish(),
      dryRun: z.boolean('must be true or false').nullish(),
    },
    'must be an object',
  ),
);

export const adjustSchema: z.ZodType<AdjustInput> = z.strictObject(
  {
    ...requestFields,
    delta: wholeNumber(-MAX_COUNT),
    unit: value.describe('Without it, the rules that have no unit').nullish(),
  },
  'must be an object',
);

export const batchSchema: z.ZodType<{ checks: CheckInput[] }> = z.strictObject(
  { checks: z.array(checkSchema, 'must be a list').max(MAX_BATCH_LENGTH) },
  'must be an object',
);

export const reportSchema: z.ZodType<ReportInput> = z.strictObject(
  {
    ticket: z.string('must be a string'),
    status: wholeNumber(100, 599).nullish(),
    latencyMs: z.number('must be a number from 0 to 86400000').min(0).max(86_400_000).nullish(),
    costs: costsSchema.describe('What the request really used, by unit').nullish(),
  },
  'must be an object',
);

export const gaugeSchema: z.ZodType<{ name: string; value: number }> = z.strictObject(
  { name: value, value: z.number('must be a number, 0 or more').min(0) },
  'must be an object',
);

export function parseInput<Input>(schema: z.ZodType<Input>, body: unknown): Input {
  const result = schema.safeParse(body);
  if (result.success) return result.data;
  const issue = result.error.issues[0]!;
  const unknown = issue.code === 'unrecognized_keys';
  const field = pathText(quotablePath(unknown ? [...issue.path, issue.keys[0]!] : issue.path)).slice(0, 100);
  throw new InvalidInput(`${field || 'body'}: ${unknown ? 'unknown field' : issue.message}`);
}

function withLowerCaseNames(headers: Record<string, string>): TextMap {
  return Object.fromEntries(Object.entries(headers).map(([name, text]) => [name.toLowerCase(), text]));
}

function asText(field: string, id: unknown): unknown {
  if (typeof id === 'number' && !Number.isSafeInteger(id))
    throw new InvalidInput(`${field}: give a string or a bigint, or a whole number below 2^53`);
  return typeof id === 'number' || typeof id === 'bigint' ? `${id}` : id;
}

/** For the library, whose callers' ids are often numbers. */
export function withIdsAsText(input: unknown): unknown {
  if (!isRecord(input)) return input;
  const { user, apiKey, labels } = input;
  const texts = isRecord(labels) && Object.entries(labels).map(([name, label]) => [name, asText('labels', label)]);
  return extended(input, {
    user: asText('user', user),
    apiKey: asText('apiKey', apiKey),
    labels: texts ? Object.fromEntries(texts) : labels,
  });
}

/** `place` starts the field's name in an error. */
export function toAttributes(input: RequestInput, place = ''): Attributes {
  const ip = input.ip ? parseAddress(input.ip) : undefined;
  if (input.ip && !ip) throw new InvalidInput(`${place}ip: not an IP address`);
  return {
    user: input.user ?? undefined,
    apiKey: input.apiKey ?? undefined,
    ip,
    tier: input.tier ?? undefined,
    method: input.method ?? undefined,
    host: input.host ?? undefined,
    path: input.path ?? undefined,
    headers: input.headers ? withLowerCaseNames(input.headers) : undefined,
    labels: input.labels ?? undefined,
  };
}
