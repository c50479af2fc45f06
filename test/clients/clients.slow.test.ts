// Weir's gRPC port, as grpc-go and Python's grpcio use it.
import { describe, expect, onTestFinished, test } from 'vitest';
import { createCertificates } from '../support/certificates.js';
import { eventually } from '../support/eventually.js';
import { startLoad } from '../support/load.js';
import { metricValue } from '../support/metrics.js';
import { program } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { startWeir, type WeirOptions } from '../support/weir.js';
import { type Calls, startDriver } from './driver.js';
import { goDriver, pythonScript } from './programs.js';

const CHECK = 'weir.v1.RateLimiter/Check';
const BATCH = 'weir.v1.RateLimiter/CheckBatch';
const AUTHORIZE = 'envoy.service.auth.v3.Authorization/Check';
const RATE_LIMIT = 'envoy.service.ratelimit.v3.RateLimitService/ShouldRateLimit';
const ACCESS_LOG = 'envoy.service.accesslog.v3.AccessLogService/StreamAccessLogs';
const WATCH = 'grpc.health.v1.Health/Watch';
const REFLECT = 'grpc.reflection.v1.ServerReflection/ServerReflectionInfo';

const policy = `
rules:
  - { name: counted, match: { path: /counted }, limit: 1000000/hour }
  - { name: slots, match: { path: /slots }, limit: { concurrent: 100, timeout: 1h } }
  - { name: queued, match: { path: /queued }, limit: { algorithm: token-bucket, rate: 10/s, burst: 1, queue: 2900 } }
`;
const counted = { path: '/counted' };

/** Headers of about this size in all, each within Weir's bound on a value. */
const headersOf = (bytes: number) =>
  Object.fromEntries(Array.from({ length: bytes / 5000 }, (_, index) => [`x-${index}`, 'a'.repeat(5000)]));
const batchOf = (length: number, check: object) => ({ checks: Array(length).fill(check) });

const certificates = program('openssl') && (await createCertificates());
const CLIENTS = [
  { name: 'grpc-go', driver: await goDriver(), compressions: ['identity', 'gzip'] },
  { name: 'grpcio', driver: await pythonScript('driver.py'), compressions: ['identity', 'gzip', 'deflate'] },
];

for (const { name, driver, compressions } of CLIENTS) {
  describe.skipIf(!driver || !certificates)(name, { timeout: 90_000 }, () => {
    /** A new Weir, and one channel to it. */
    async function connect({
      tls,
      compression,
      ...options
    }: WeirOptions & { tls?: boolean; compression?: string } = {}) {
      const { ca, cert, key } = certificates.files;
      const env = { ...options.env, ...(tls && { WEIR_TLS_CERT: cert, WEIR_TLS_KEY: key }) };
      const weir = await startWeir({ policy, ...options, env });
      onTestFinished(async () => void (await weir.stop()));
      const client = startDriver(driver!, weir.grpcPort, { compression, caFile: tls ? ca : '' });
      const remaining = async (path: string) => (await client.call(CHECK, { path, cost: 0 })).remaining;

      /**
       * Starts calls whose replies Weir holds for minutes. A client reconnects without a word, but such a call would
       * fail, so while it has no ending the connection is the same.
       */
      async function hold(copies = 1, headers = {}): Promise<Calls> {
        await client.call(BATCH, batchOf(1000, { path: '/queued' }));
        const request = { attributes: { request: { http: { path: '/queued', headers } } } };
        return client.start(AUTHORIZE, request, { copies });
      }
      const checksReach = (count: number) =>
        eventually(async () => expect(metricValue(await weir.metrics(), 'weir_checks_total')).toBe(count), 30_000);
      return { weir, client, remaining, hold, checksReach };
    }

    test.each(compressions.flatMap((compression) => [false, true].map((tls) => ({ compression, tls }))))(
      'uses every kind of method, with compression $compression and TLS $tls',
      async (settings) => {
        const { weir, client, remaining } = await connect(settings);
        const watch = client.start(WATCH);
        await eventually(() => expect(watch.replies).toEqual([{ status: 'SERVING' }]));

        // grpcio compresses only a message that shrinks, so these are long.
        const long = { ...counted, headers: headersOf(50_000) };
        expect(await client.call(CHECK, long)).toMatchObject({ allowed: true, remaining: 999_999 });
        const entries = [{ key: 'path', value: '/counted' }];
        const limited = await client.call(RATE_LIMIT, { domain: 'weir', descriptors: [{ entries }] });
        expect(limited).toMatchObject({ overallCode: 'OK', statuses: [{ limitRemaining: 999_998 }] });
        await expect(client.call(CHECK, { cost: -1 })).rejects.toThrow(/^INVALID_ARGUMENT: cost/);
        await expect(client.call(CHECK, { headers: headersOf(1_100_000) })).rejects.toThrow(/^RESOURCE_EXHAUSTED/);

        const { listServicesResponse } = await client.call(REFLECT, { listServices: '*' });
        expect(listServicesResponse.service).toContainEqual({ name: 'weir.v1.RateLimiter' });

        const { results } = await client.call(BATCH, batchOf(100, { path: '/slots' }));
        expect(await remaining('/slots')).toBe(0);
        const logEntry = results.map(({ ticket }) => ({
          commonProperties: {
            metadata: { filterMetadata: { filter: { fields: { 'x-weir-ticket': { stringValue: ticket } } } } },
          },
        }));
        await client.call(ACCESS_LOG, { httpLogs: { logEntry } });
        await eventually(async () => expect(await remaining('/slots')).toBe(100));

        expect(await weir.stop()).toBe(0);
        expect(await watch.ended).toEqual({ OK: 1 });
        expect(watch.replies).toEqual([{ status: 'SERVING' }, { status: 'NOT_SERVING' }]);
      },
    );

    // grpc-go sends a PING for each reply, to measure the connection.
    test('keeps its TLS connection through 3,000 calls in a row', async () => {
      const { client, hold, remaining } = await connect({ tls: true });
      const held = await hold();
      for (let sent = 0; sent < 3000; sent++) await client.call(CHECK, counted);

      expect(await remaining('/counted')).toBe(997_000);
      expect(held.endings).toEqual({});
    });

    test.each(['memory', 'Redis'])('gets the replies to 40 batches of 1,000 at once, twice, from %s', async (store) => {
      // A reply names its rule three times, so 40 batches of them come to some 15 MB.
      const { client, remaining } = await connect({
        policy: { rules: [{ name: 'r'.repeat(60), limit: '1000000/hour' }] },
        redis: store === 'Redis' ? (await startRedis()).url : undefined,
      });
      for (let round = 0; round < 2; round++) {
        const { ended, replies } = client.start(BATCH, batchOf(1000, counted), { copies: 40 });
        expect.soft(await ended).toEqual({ OK: 40 });
        expect.soft(replies.filter(({ results }) => results.length !== 1000)).toEqual([]);
      }
      expect(await remaining('/counted')).toBe(920_000);
    });

    test.each([24, 72])('sends %i requests of 900 KB at once, three times', async (copies) => {
      const { client, remaining } = await connect();
      for (let round = 0; round < 3; round++) {
        const { ended } = client.start(CHECK, { ...counted, headers: headersOf(900_000) }, { copies });
        expect.soft(await ended).toEqual({ OK: copies });
      }
      expect(await remaining('/counted')).toBe(1_000_000 - 3 * copies);
    });

    test('goes on calling while 1,100 replies are held on its channel', async () => {
      const { client, hold, checksReach } = await connect();
      const held = await hold(1100);
      await checksReach(1000 + 1100);

      expect(await client.call(CHECK, counted)).toMatchObject({ allowed: true });
      held.cancel();
      expect(await held.ended).toEqual({ CANCELLED: 1100 });
    });

    test.each(['weir', 'grpc-js'])(
      'leaves no memory behind 200 calls of 900 KB, held or cancelled, on %s',
      async (server) => {
        // Garbage is collected all the time, so what the metrics show is what Weir still refers to.
        const NODE_OPTIONS = '--expose-gc --import=data:text/javascript,setInterval(gc,500).unref()';
        const { weir, hold, checksReach } = await connect({ env: { NODE_OPTIONS, WEIR_GRPC_SERVER: server } });
        async function usedMiB() {
          const metrics = await weir.metrics();
          const heap = metricValue(metrics, 'nodejs_heap_size_used_bytes');
          return (heap + metricValue(metrics, 'nodejs_external_memory_bytes')) / 2 ** 20;
        }
        const before = await usedMiB();
        const settles = (when: string) =>
          eventually(async () => expect((await usedMiB()) - before, when).toBeLessThan(40));

        const held = await hold(200, headersOf(900_000));
        await checksReach(1000 + 200);
        await settles('MiB while held');
        held.cancel();
        expect(await held.ended).toEqual({ CANCELLED: 200 });
        await settles('MiB once cancelled');
      },
    );

    test.each([
      ['is 100 KB long', 'a'.repeat(100_000), /^RESOURCE_EXHAUSTED/],
      ['ends in a space', 'value ', /^OK$/],
    ])('keeps its connection after metadata that %s', async (_, value, ending) => {
      const { client, hold, checksReach } = await connect();
      const held = await hold();
      await checksReach(1000 + 1);

      const { ended } = client.start(CHECK, counted, { metadata: { 'x-note': value } });
      expect.soft(Object.keys(await ended)).toEqual([expect.stringMatching(ending)]);
      expect(await client.call(CHECK, counted)).toMatchObject({ allowed: true });
      expect(held.endings).toEqual({});
    });

    test.each([false, true])('loses no call to ageing, and has its streams ended, with TLS %s', async (tls) => {
      const { client, remaining } = await connect({ tls, args: ['--grpc-max-connection-age', '200ms'] });
      const load = startLoad(() => client.call(CHECK, counted), 16);
      for (let watches = 0; watches < 3; watches++)
        expect(Object.keys(await client.start(WATCH).ended)).toEqual([expect.stringMatching(/^UNAVAILABLE/)]);
      const replies = await load.stop();

      expect(replies.filter((reply) => !reply.allowed)).toEqual([]);
      expect(await remaining('/counted')).toBe(1_000_000 - replies.length);
    });
  });
}
