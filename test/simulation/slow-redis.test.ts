import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { CODE } from '../../src/envoy/messages.js';
import { DEFAULT_SWITCHES } from '../../src/envoy/switches.js';
import { Runtime } from '../../src/runtime/runtime.js';
import { parseRedisUrl } from '../../src/store/redis/url.js';
import { temporaryDirectory } from '../support/cleanup.js';
import { NOON } from '../support/engine.js';
import { startRedisProcess } from '../support/redis.js';
import { Line, routeThrough } from './relay.js';
import { VirtualTime } from './time.js';
import { TimedRedis } from './timed-redis.js';

// Redis is up, but slower than the 20 ms that Envoy waits, so every answer comes from a share.

const socketPath = join(await temporaryDirectory(), 'redis.sock');
await startRedisProcess({ args: ['--unixsocket', socketPath] });
const redis = new TimedRedis(socketPath);
let nextStart = NOON;

const entries = [{ key: 'user', value: 'a' }];
const DESCRIPTOR = { domain: 'shop', entries };

/** Two replicas with one limit, in virtual time. */
async function startPair(algorithm, count: number, unit: string) {
  await redis.restart();
  nextStart += 60_000;
  const time = new VirtualTime(nextStart);
  const lines = [0, 1].map(() => new Line(time, redis, { stalledUntil: 0 }));
  const undo = [time.install(), routeThrough(lines)];
  const wait = (ms: number) => time.runUntil(time.now + ms);
  const rate_limit = { unit, requests_per_unit: count };

  const [a, b] = lines.map((_, index) => {
    const runtime = new Runtime({
      policy: { value: { domain: 'shop', descriptors: [{ key: 'user', rate_limit }] } },
      redis: { target: parseRedisUrl(`redis://line-${index}`), timeoutMs: 100 },
      switches: { ...DEFAULT_SWITCHES, algorithm },
      log: { debug() {}, info() {}, warn() {}, error() {} },
    });
    /** How many of so many calls pass. */
    async function passing(calls: number, everyMs: number, { cost = undefined, limit = null } = {}) {
      const hitsAddend = cost === undefined ? null : { value: cost };
      const request = { domain: 'shop', descriptors: [{ entries, hitsAddend, limit }] };
      const answers = [];
      for (let call = 0; call < calls; call++) {
        answers.push(runtime.domains.answer(request, 0, 20));
        await wait(everyMs);
      }
      await wait(20);
      return (await Promise.all(answers)).filter(({ response }) => response.overallCode === CODE.OK).length;
    }
    const admin = async (action: 'view' | 'reset') =>
      (await Promise.all([runtime.admin.descriptors[action](DESCRIPTOR), wait(250)]))[0];
    return { runtime, passing, admin };
  });
  onTestFinished(async () => {
    for (const { runtime } of [a, b]) runtime.close();
    await wait(500);
    for (const step of undo) step();
  });
  await wait(2100);
  const slowDown = () => lines.map((line) => Object.assign(line, { slow: { until: Infinity, byMs: 50 } }));
  return { a, b, wait, slowDown, lines };
}

describe.each([undefined, 'sliding-window', 'token-bucket'])('with --domain-algorithm %s', (algorithm) => {
  it('tells peeks that another replica has spent the counter, and that it was reset', async () => {
    const { a, b, slowDown } = await startPair(algorithm, 10, 'day');
    await a.passing(1, 10, { cost: 25 });
    slowDown();
    expect(await b.passing(20, 100, { cost: 0 })).toBe(1);
    await a.admin('reset');
    expect(await b.passing(20, 100, { cost: 0 })).toBe(19);
  });

  it('stops a busy client within two round trips, once another replica has spent its limit', async () => {
    const { a, b, slowDown } = await startPair(algorithm, 100, 'day');
    await a.passing(1, 10, { cost: 100 });
    slowDown();
    expect(await b.passing(80, 15)).toBeLessThanOrEqual(7);
  });

  it('resets a busy counter, and then lets its client in again', async () => {
    const { a, wait, slowDown } = await startPair(algorithm, 40, 'day');
    slowDown();
    await a.passing(100, 10);
    const reset = a.runtime.admin.descriptors.reset(DESCRIPTOR);
    reset.catch(() => {});
    const passed = await a.passing(200, 10);
    await wait(300);
    expect(await reset).toMatchObject({ degraded: false });
    expect(passed).toBeGreaterThanOrEqual(25);
    expect(passed).toBeLessThanOrEqual(40);
  });

  // A flood's denied hits fill a fixed window before the first reply comes.
  it.each(algorithm ? [10, 1] : [10])(
    'gives most of its rate to a client that calls one replica every %i ms',
    async (everyMs) => {
      const { a, slowDown } = await startPair(algorithm, 50, 'second');
      slowDown();
      const passed = await a.passing(3000 / everyMs, everyMs);
      expect(passed).toBeGreaterThanOrEqual(algorithm === 'token-bucket' ? 160 : 130);
      expect(passed).toBeLessThanOrEqual(200);
    },
  );
});

it("leaves the share of a call's own limit as it was, when an operator looks at it", async () => {
  const { a, wait, lines } = await startPair('token-bucket', 1, 'day');
  const limit = { requestsPerUnit: 600, unit: 2 };
  await a.passing(1, 3000, { cost: 600, limit });
  await a.admin('view');
  lines[0].cut(Infinity);
  await wait(10);
  // Half of what 3.3 s have refilled.
  expect(await a.passing(30, 1, { limit })).toBe(16);
});
