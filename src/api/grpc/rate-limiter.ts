import type { Decision } from '../../engine/decision.js';
import type { Checks } from '../checks.js';
import type { ReportInput, RequestInput } from '../input.js';
import { toResult } from '../limiter.js';
import { defineMethod, type Method } from './method.js';
import { type Int64, toNumber } from './protos.js';

const SERVICE = 'weir.v1.RateLimiter';

type CheckRequest = RequestInput & { cost: Int64; dryRun: boolean };
type AdjustRequest = RequestInput & { delta: Int64 };

/** A decoded message has only the fields that were sent as its own. */
const toCheck = (request: CheckRequest): object => ({
  ...request,
  cost: Object.hasOwn(request, 'cost') ? toNumber(request.cost) : 1,
});

export function rateLimiterMethods(checks: Checks): Method[] {
  const toResponse = (decision: Decision): object => toResult(checks, decision);
  return [
    defineMethod(SERVICE, 'Check', async (request: CheckRequest) => toResponse(await checks.check(toCheck(request)))),
    defineMethod(SERVICE, 'CheckBatch', async (request: { checks: CheckRequest[] }) => ({
      results: (await checks.batch({ checks: request.checks.map(toCheck) })).map(toResponse),
    })),
    defineMethod(SERVICE, 'Report', async (request: ReportInput) => {
      await checks.report({ ...request, status: request.status || undefined });
      return {};
    }),
    defineMethod(SERVICE, 'Adjust', async (request: AdjustRequest) =>
      toResponse(await checks.adjust({ ...request, delta: toNumber(request.delta) })),
    ),
  ];
}
