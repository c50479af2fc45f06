import type { Decision } from '../../engine/decision.js';
import { extended } from '../../extended.js';
import type { Checks } from '../checks.js';
import { toResult } from '../limiter.js';
import type { ReportInput, RequestInput } from '../public-types.js';
import { defineMethod, type Method } from './method.js';
import { type Int64, toNumber } from './protos.js';

const SERVICE = 'weir.v1.RateLimiter';

type WireCosts = { costs: Record<string, Int64> };
type CheckRequest = RequestInput & WireCosts & { cost: Int64; dryRun: boolean };
type ReportRequest = Omit<ReportInput, 'costs'> & WireCosts;
type BatchRequest = { checks: CheckRequest[] };
type AdjustRequest = RequestInput & { delta: Int64 };

function costsIn({ costs }: WireCosts): Record<string, number> | undefined {
  const entries = Object.entries(costs);
  return entries.length > 0 ? Object.fromEntries(entries.map(([unit, cost]) => [unit, toNumber(cost)])) : undefined;
}

/** A decoded message has only the fields that were sent as its own. */
const toCheck = (request: CheckRequest): object =>
  extended(request, { cost: Object.hasOwn(request, 'cost') ? toNumber(request.cost) : 1, costs: costsIn(request) });

export function rateLimiterMethods(checks: Checks): Method[] {
  const toResponse = (decision: Decision): object => toResult(checks, decision);
  const batch = defineMethod(SERVICE, 'CheckBatch', async (request: BatchRequest, timeoutMs) => {
    const decisions = await checks.batch({ checks: request.checks.map(toCheck) }, timeoutMs);
    return { response: { results: decisions.map(toResponse) }, tickets: decisions.map(({ ticket }) => ticket) };
  });
  return [
    defineMethod(SERVICE, 'Check', async (request: CheckRequest, timeoutMs) => {
      const decision = await checks.check(toCheck(request), timeoutMs);
      return { response: toResponse(decision), tickets: [decision.ticket] };
    }),
    { ...batch, checksIn: (request: BatchRequest) => request.checks.length },
    defineMethod(SERVICE, 'Report', async (request: ReportRequest) => {
      await checks.report(extended(request, { status: request.status || undefined, costs: costsIn(request) }));
      return { response: {} };
    }),
    defineMethod(SERVICE, 'Adjust', async (request: AdjustRequest, timeoutMs) => ({
      response: toResponse(await checks.adjust(extended(request, { delta: toNumber(request.delta) }), timeoutMs)),
    })),
  ];
}
