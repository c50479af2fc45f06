import type { Service } from '../service.js';
import { traced } from '../tracing.js';
import { authorizationMethod } from './authorization.js';
import { healthMethod } from './health.js';
import type { Method } from './method.js';
import { rateLimitServiceMethod } from './rate-limit-service.js';
import { rateLimiterMethods } from './rate-limiter.js';

export function unaryMethods(service: Service): Method[] {
  const { checks, tracer } = service;
  const methods: Method[] = [
    rateLimitServiceMethod(service),
    authorizationMethod(checks),
    ...rateLimiterMethods(checks),
  ];
  return [...(tracer ? methods.map((method) => traced(method, tracer)) : methods), healthMethod(service)];
}
