// Clients that have no .proto file, and know only what reflection tells them.
import { describe, expect, test } from 'vitest';
import { eventually } from '../support/eventually.js';
import { goProgram } from '../support/go-programs.js';
import { runOrThrow } from '../support/processes.js';
import { startWeir } from '../support/weir.js';
import { pythonScript } from './programs.js';

const policy = `
rules:
  - { name: counted, match: { path: /counted }, limit: 10/hour }
  - { name: slots, match: { path: /slots }, limit: { concurrent: 1, timeout: 1h } }
`;
const CHECK = 'weir.v1.RateLimiter.Check';

const [grpcurl, python] = [await goProgram('grpcurl'), await pythonScript('reflect.py')];
const runGrpcurl = (port, args, flags = []) =>
  runOrThrow(grpcurl!, ['-plaintext', ...flags, `127.0.0.1:${port}`, ...args]);

const CALLERS = {
  grpcurl: grpcurl && ((port, method, json) => runGrpcurl(port, [method], ['-d', json])),
  grpcio:
    python &&
    ((port, method, json) =>
      runOrThrow(python.command, [...python.args, `127.0.0.1:${port}`, method, json], { env: python.env })),
};

for (const [name, call] of Object.entries(CALLERS)) {
  test.skipIf(!call).each([
    [
      CHECK,
      { path: '/counted', apiKey: 'k', headers: { 'x-a': 'b' }, cost: 10 },
      { allowed: true, remaining: '0', limits: [{ windowMs: '3600000' }], headers: { 'x-ratelimit-limit': '10' } },
    ],
    [CHECK, { path: '/counted', cost: 0 }, { remaining: '10' }],
    [
      'envoy.service.ratelimit.v3.RateLimitService.ShouldRateLimit',
      { domain: 'weir', descriptors: [{ entries: [{ key: 'path', value: '/counted' }], hitsAddend: 3 }] },
      { overallCode: 'OK', statuses: [{ limitRemaining: 7, durationUntilReset: expect.stringMatching(/^[\d.]+s$/) }] },
    ],
    [
      'envoy.service.auth.v3.Authorization.Check',
      { attributes: { request: { http: { path: '/slots' } }, contextExtensions: { a: 'b' } } },
      { okResponse: {}, dynamicMetadata: { 'x-weir-ticket': expect.any(String) } },
    ],
    ['grpc.health.v1.Health.Check', {}, { status: 'SERVING' }],
  ])(`${name} calls %s with %j`, async (method, request, reply) => {
    const weir = await startWeir({ policy });

    expect(JSON.parse(await call!(weir.grpcPort, method, JSON.stringify(request)))).toMatchObject(reply);
    await weir.stop();
  });
}

describe.skipIf(!grpcurl)('grpcurl', () => {
  test.each(['weir', 'grpc-js'])('describes every service and message on the %s server', async (server) => {
    const { grpcPort, stop } = await startWeir({ policy, args: ['--grpc-server', server] });

    expect((await runGrpcurl(grpcPort, ['describe'])).match(/ is a service:/g)).toHaveLength(5);
    const request = await runGrpcurl(grpcPort, ['describe', 'weir.v1.CheckRequest']);
    expect(request).toContain('map<string, int64> costs = 12;');
    expect(request).toContain('optional int64 cost = 10;');
    await stop();
  });

  test('frees a slot through the access log', async () => {
    const { grpcPort, stop } = await startWeir({ policy });
    const call = async (method, request) =>
      JSON.parse(await CALLERS.grpcurl!(grpcPort, method, JSON.stringify(request)));
    const { ticket } = await call(CHECK, { path: '/slots' });
    expect(await call(CHECK, { path: '/slots' })).toMatchObject({ status: 429 });

    const commonProperties = { metadata: { filterMetadata: { filter: { 'x-weir-ticket': ticket } } } };
    await call('envoy.service.accesslog.v3.AccessLogService.StreamAccessLogs', {
      httpLogs: { logEntry: [{ commonProperties }] },
    });

    await eventually(async () => (await call(CHECK, { path: '/slots' })).allowed);
    await stop();
  });
});
