// What Weir answers to an allowed check, in shape and size.
import { countedBy } from '../workload.js';
import { settings } from './settings.js';

const limit = settings.workload.count;
const remaining = limit - 1;
const reset = Math.ceil(Date.now() / 1000) + 60;

export const FIXED_HEADERS = {
  'x-ratelimit-limit': `${limit}`,
  'x-ratelimit-remaining': `${remaining}`,
  'x-ratelimit-reset': `${reset}`,
  'x-ratelimit-bucket': 'per-user',
};

export const FIXED_REPLY = {
  allowed: true,
  rule: 'per-user',
  limit,
  remaining,
  reset,
  delayMs: 0,
  degraded: false,
  limits: countedBy(settings.workload).map((by) => ({
    rule: `per-${by.toLowerCase()}`,
    limit,
    windowMs: 60_000,
    remaining,
    resetMs: 60_000,
    allowed: true,
  })),
};
