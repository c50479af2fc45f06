import { z } from '../../policy/zod.js';
import { VERSION } from '../../version.js';
import { adjustSchema, batchSchema, checkSchema, gaugeSchema, reportSchema } from '../input.js';
import type { Reply } from '../public-types.js';

const count = z.int().min(0);
export const replySchema: z.ZodType<Reply> = z.strictObject({
  allowed: z.boolean(),
  rule: z.string().optional(),
  limit: count.optional(),
  remaining: count.optional(),
  reset: count.describe('Epoch seconds: when all is free again, or on a denial when the request would pass').optional(),
  retryAfter: count.describe('Seconds; absent where no wait helps').optional(),
  delayMs: count.describe('How long to hold an allowed request'),
  degraded: z.boolean().describe('Decided without Redis'),
  error: z.string().optional(),
  message: z.string().optional(),
  ticket: z.string().describe('For /v1/report, when the request has ended').optional(),
  limits: z.array(
    z.strictObject({
      rule: z.string(),
      limit: count,
      windowMs: count,
      unit: z.string().describe('What the limit counts, if its rule has a unit').optional(),
      remaining: count,
      resetMs: count,
      allowed: z.boolean(),
      shadow: z.literal(true).optional(),
    }),
  ),
});

const SCHEMAS = {
  Check: checkSchema,
  Batch: batchSchema,
  Adjustment: adjustSchema,
  Report: reportSchema,
  Gauge: gaugeSchema,
  Reply: replySchema,
  Replies: z.strictObject({ results: z.array(replySchema) }),
  Error: z.strictObject({ error: z.string(), message: z.string() }),
};

type SchemaName = keyof typeof SCHEMAS;
const json = (name: SchemaName): object => ({
  'application/json': { schema: { $ref: `#/components/schemas/${name}` } },
});

const integer = { schema: { type: 'integer' } };
const headers = {
  'X-RateLimit-Limit': integer,
  'X-RateLimit-Remaining': integer,
  'X-RateLimit-Reset': integer,
  'X-RateLimit-Bucket': { schema: { type: 'string' } },
};
const denied = {
  description: 'Denied. A rule may set another status.',
  headers: { ...headers, 'Retry-After': integer },
  content: json('Reply'),
};

function post(operationId: string, summary: string, body: SchemaName, responses: object): object {
  const refused = {
    400: { description: 'Bad input; nothing was charged', content: json('Error') },
    413: { description: 'The body is too large', content: json('Error') },
  };
  return {
    post: { operationId, summary, requestBody: { content: json(body) }, responses: { ...responses, ...refused } },
  };
}

function get(operationId: string, summary: string, responses: object = {}): object {
  return { get: { operationId, summary, responses: { 200: { description: 'OK' }, ...responses } } };
}

const allowed = { description: 'Allowed', headers };

export function openApiDocument(): object {
  const schemas = Object.entries(SCHEMAS).map(([name, schema]) => [
    name,
    { ...z.toJSONSchema(schema), $schema: undefined },
  ]);
  return {
    openapi: '3.1.0',
    info: { title: 'Weir', version: VERSION },
    paths: {
      '/v1/check': post('check', 'May this request pass?', 'Check', {
        200: { ...allowed, content: json('Reply') },
        429: denied,
      }),
      '/v1/check/batch': post('checkBatch', 'Several checks, decided in order', 'Batch', {
        200: { description: 'A reply for each check', content: json('Replies') },
      }),
      '/v1/adjust': post('adjust', 'Charge after the fact, or refund', 'Adjustment', {
        200: { description: 'Where the limits now stand', headers, content: json('Reply') },
      }),
      '/v1/report': post('report', 'How an allowed request ended, and what it really cost', 'Report', {
        204: { description: 'Taken in' },
        410: { description: 'Too late to settle the costs: ticket_expired', content: json('Error') },
      }),
      '/v1/gauge': post('pushGauge', 'A measure of load, for adaptive control', 'Gauge', {
        204: { description: 'Taken in' },
      }),
      '/v1/ext-authz/{path}': {
        parameters: [{ name: 'path', in: 'path', required: true, schema: { type: 'string' } }],
        ...get('extAuthz', "Envoy's HTTP ext_authz, with any method", { 200: allowed, 429: denied }),
      },
      '/v1/forward-auth': get('forwardAuth', 'Forward auth for Caddy and Traefik', { 200: allowed, 429: denied }),
      '/v1/auth-request': get('authRequest', "nginx's auth_request", { 200: allowed, 403: denied }),
      '/healthz': get('health', 'The process is alive'),
      '/readyz': get('readiness', 'A policy is loaded', { 503: { description: 'Shutting down' } }),
      '/metrics': get('metrics', 'Prometheus metrics'),
      '/openapi.json': get('openApi', 'This document'),
    },
    components: { schemas: Object.fromEntries(schemas) },
  };
}
