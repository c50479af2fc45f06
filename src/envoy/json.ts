import { documentOf, validate } from '../policy/document.js';
import { flag, parseChoice, readAs, section, whole } from '../policy/fields.js';
import { describeProblem, type Problem } from '../policy/problem.js';
import { z } from '../policy/zod.js';
import { InvalidInput } from '../request/request.js';
import { CODE, MAX_UINT32, type RateLimitRequest, type RateLimitResponse, UNITS } from './messages.js';

// The rate-limit messages in protobuf's JSON form, for `/json`.

const or = <Value>(schema: z.ZodType<Value>, absent: NoInfer<Value>): z.ZodType<Value> =>
  schema.nullish().transform((value) => value ?? absent);
const uint32 = or(whole(0, MAX_UINT32), 0);
const unit = readAs((written) => (/^\d$/.test(written) ? Number(written) : UNITS.indexOf(parseChoice(written, UNITS))));

const descriptor = section({
  entries: or(z.array(section({ key: or(z.string(), ''), value: or(z.string(), '') })), []),
  limit: or(section({ requestsPerUnit: uint32, unit: or(unit, 0) }).nullable(), null),
  hitsAddend: or(
    whole(0, Number.MAX_SAFE_INTEGER)
      .transform((value) => ({ value }))
      .nullable(),
    null,
  ),
  isNegativeHits: or(flag, false),
});

const requestSchema = section({
  domain: or(z.string(), ''),
  descriptors: or(z.array(descriptor), []),
  hitsAddend: uint32,
});

export function requestFromJson(body: unknown): RateLimitRequest {
  const problems: Problem[] = [];
  const request = validate(requestSchema, documentOf(body), problems);
  if (!request) throw new InvalidInput(describeProblem({ key: 'body', ...problems[0]! }).slice(0, 300));
  return request;
}

const codeName = (code: number): string => (code === CODE.OK ? 'OK' : 'OVER_LIMIT');

/** Zeros are left out. */
export function responseToJson({ overallCode, statuses, rawBody, ...rest }: RateLimitResponse): object {
  return {
    overallCode: codeName(overallCode),
    statuses: statuses.map(({ code, currentLimit, limitRemaining, durationUntilReset }) => ({
      code: codeName(code),
      currentLimit: currentLimit && {
        name: currentLimit.name,
        requestsPerUnit: currentLimit.requestsPerUnit || undefined,
        unit: currentLimit.unit ? UNITS[currentLimit.unit] : undefined,
      },
      limitRemaining: limitRemaining || undefined,
      durationUntilReset: durationUntilReset && `${durationUntilReset.seconds}s`,
    })),
    ...rest,
    rawBody: rawBody?.toString('base64'),
  };
}
