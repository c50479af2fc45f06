import { Refusal } from '../failure.js';
import type { Service } from '../service.js';
import { defineMethod, type Method } from './method.js';

const SERVICES = new Set([
  '',
  'ratelimit',
  'weir.v1.RateLimiter',
  'envoy.service.ratelimit.v3.RateLimitService',
  'envoy.service.auth.v3.Authorization',
]);
const SERVING = 1;
const NOT_SERVING = 2;
const SERVICE_UNKNOWN = 3;

export interface HealthRequest {
  service: string;
}

type Readiness = Pick<Service, 'draining' | 'isConfigured'>;

export function healthOf({ service }: HealthRequest, { draining, isConfigured }: Readiness): { status: number } {
  if (!SERVICES.has(service)) return { status: SERVICE_UNKNOWN };
  return { status: draining.aborted || !isConfigured() ? NOT_SERVING : SERVING };
}

export function healthMethod(readiness: Readiness): Method<HealthRequest, { status: number }> {
  const method = defineMethod('grpc.health.v1.Health', 'Check', async (request: HealthRequest) => {
    if (!SERVICES.has(request.service)) throw new Refusal('not_found', 'service: unknown');
    return { response: healthOf(request, readiness) };
  });
  return { ...method, open: true };
}
