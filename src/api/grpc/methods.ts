import type { Service } from '../service.js';
import { authorizationMethod } from './authorization.js';
import { healthMethod } from './health.js';
import type { Method } from './method.js';
import { rateLimitServiceMethod } from './rate-limit-service.js';
import { rateLimiterMethods } from './rate-limiter.js';

export function unaryMethods(service: Service): Method[] {
  const { checks, draining } = service;
  return [
    rateLimitServiceMethod(service),
    authorizationMethod(checks),
    ...rateLimiterMethods(checks),
    healthMethod(draining),
  ];
}
