import { once } from 'node:events';
import { createServer } from 'node:http';
import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';
import { expect, it } from 'vitest';
import { readTracingSettings } from '../../src/cli/tracing.js';
import { VariableReader } from '../../src/envoy/variables.js';
import { onCleanUp } from '../support/cleanup.js';
import { descriptor } from '../support/domains.js';
import { eventually } from '../support/eventually.js';
import { grpcClient } from '../support/grpc.js';
import { sendHttp } from '../support/http-client.js';
import { freePort } from '../support/ports.js';
import { startWeir } from '../support/weir.js';

const policy = `rules: [{ name: per-user, by: user, limit: 1/hour }, { name: trial, limit: 0/s, shadow: true }]
---
domain: shop
descriptors: [{ key: user, rate_limit: { unit: hour, requests_per_unit: 5 } }]`;

const traceId = (digit) => `${digit}`.repeat(32);
const PARENT = 'b'.repeat(16);
const inTrace = (digit, flags = '01') => ({ traceparent: `00-${traceId(digit)}-${PARENT}-${flags}` });

async function httpCollector() {
  const bodies = [];
  const port = await freePort();
  const server = createServer(async (request, response) => {
    bodies.push(Buffer.concat(await request.toArray()));
    response.end();
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onCleanUp(() => server.close().closeAllConnections());
  return { bodies, url: `http://127.0.0.1:${port}` };
}

async function grpcCollector() {
  const bodies = [];
  const server = new grpc.Server();
  const same = (bytes) => bytes;
  const receive = ({ request }, respond) => bodies.push(request) && respond(null, Buffer.alloc(0));
  server.register('/opentelemetry.proto.collector.trace.v1.TraceService/Export', receive, same, same, 'unary');
  const port = await promisify(server.bindAsync.bind(server))('127.0.0.1:0', grpc.ServerCredentials.createInsecure());
  onCleanUp(() => server.forceShutdown());
  return { bodies, url: `http://127.0.0.1:${port}` };
}

const plain = (attributes) =>
  Object.fromEntries(
    attributes.map(({ key, value }) => [
      key,
      value.arrayValue?.values.map(({ stringValue }) => stringValue) ?? Object.values(value)[0],
    ]),
  );

it.each([
  [{}, undefined],
  [{ OTEL_SERVICE_NAME: 'x' }, undefined],
  [{ OTEL_EXPORTER_OTLP_ENDPOINT: 'http://x' }, 'http/protobuf'],
  [{ OTEL_TRACES_EXPORTER: 'otlp', OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc' }, 'grpc'],
  [{ OTEL_EXPORTER_OTLP_ENDPOINT: 'http://x', OTEL_TRACES_EXPORTER: 'none' }, undefined],
  [{ OTEL_EXPORTER_OTLP_ENDPOINT: 'http://x', TRACING_ENABLED: 'false' }, undefined],
  [{ TRACING_ENABLED: 'true', OTEL_SDK_DISABLED: 'TRUE' }, undefined],
  [{ TRACING_ENABLED: 'true', TRACING_EXPORTER_PROTOCOL: 'http' }, 'http/protobuf'],
])('with %j, traces go by %s', (variables, protocol) =>
  expect(readTracingSettings(new VariableReader(variables))?.protocol).toBe(protocol),
);

it("joins the caller's trace on gRPC and HTTP, with rules and outcomes and none of its values", async () => {
  const { bodies, url } = await httpCollector();
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: url, OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json', OTEL_SERVICE_NAME: 'edge' };
  const weir = await startWeir({ policy, env, args: ['--grpc-server', 'grpc-js'] });
  const [library, own] = [grpcClient(weir.grpcPort), grpcClient(weir.fastGrpcPort)];
  const post = (headers) => fetch(`${weir.http}/v1/check`, { method: 'POST', headers, body: '{"user":"secret"}' });
  await post(inTrace(1));
  await Promise.all([
    post(inTrace(2)),
    own.shouldRateLimit({ domain: 'shop', descriptors: [descriptor('user=secret')] }, { metadata: inTrace(3) }),
    own.check(
      { user: 'secret' },
      { metadata: { 'x-b3-traceid': traceId(4), 'x-b3-spanid': PARENT, 'x-b3-sampled': '1' } },
    ),
    library.check({ ip: 'secret' }, { metadata: inTrace(5) }).catch(() => {}),
    sendHttp(weir.httpPort, { path: '/v1/ext-authz/secret', headers: inTrace(6) }),
    post(inTrace(7, '00')),
    own.health(),
  ]);
  await weir.stop();

  const exported = bodies.flatMap((body) => JSON.parse(body).resourceSpans);
  const spans = exported
    .flatMap(({ scopeSpans }) => scopeSpans[0].spans)
    .sort((a, b) => a.traceId.localeCompare(b.traceId));
  expect(plain(exported[0].resource.attributes)['service.name']).toBe('edge');
  expect(spans.map((span) => [span.traceId, span.parentSpanId])).toEqual(
    [1, 2, 3, 4, 5, 6].map((digit) => [traceId(digit), PARENT]),
  );
  const denied = { 'weir.allowed': false, 'weir.rules.denied': ['per-user'] };
  expect(spans.map(({ name, attributes }) => [name, plain(attributes)])).toMatchObject([
    [
      'POST /v1/check',
      { 'weir.allowed': true, 'weir.rules.allowed': ['per-user'], 'weir.rules.shadow_denied': ['trial'] },
    ],
    ['POST /v1/check', { ...denied, 'http.response.status_code': 429 }],
    [
      'envoy.service.ratelimit.v3.RateLimitService/ShouldRateLimit',
      { 'weir.rules.allowed': ['shop.user'], 'weir.degraded': false },
    ],
    ['weir.v1.RateLimiter/Check', denied],
    ['weir.v1.RateLimiter/Check', { 'rpc.grpc.status_code': 3 }],
    ['GET /v1/ext-authz', { 'weir.allowed': true }],
  ]);
  expect(bodies.join()).not.toContain('secret');
});

it.each([
  ['http', httpCollector],
  ['grpc', grpcCollector],
])("exports over %s by envoyproxy/ratelimit's variables", async (protocol, startCollector) => {
  const { bodies, url } = await startCollector();
  const env = {
    TRACING_ENABLED: 'true',
    TRACING_EXPORTER_PROTOCOL: protocol,
    TRACING_SERVICE_NAME: 'envoy-ratelimit',
    TRACING_SAMPLING_RATE: '0',
  };
  const weir = await startWeir({
    policy,
    env: { ...env, OTEL_EXPORTER_OTLP_ENDPOINT: url, OTEL_BSP_SCHEDULE_DELAY: '10' },
  });
  await weir.check();
  await grpcClient(weir.grpcPort).check({}, { metadata: inTrace(1) });
  await eventually(() => expect(bodies.join()).toMatch(/envoy-ratelimit.*RateLimiter\/Check/s));
  expect(bodies.join()).not.toContain('/v1/check');
});
