import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { cleanUp } from '../support/cleanup.js';
import { call, cancel } from '../support/http2-frames.js';
import { memoryListener } from '../support/listener.js';

const [OK, LATE, REFUSED] = [0, 4, 8];
const CAPACITY_A_MS = 4;

beforeEach(() => vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] }));
// A call that still waited would move the next test's clock.
afterEach(() => cleanUp().then(() => vi.useRealTimers()));

/** `verdict` stands for the wait that follows a call's own work. */
const busyServer = (verdict = () => {}, checksACall = 1) =>
  memoryListener({
    checksACall,
    async handle(bytes) {
      vi.advanceTimersByTime(1 / CAPACITY_A_MS);
      await verdict();
      return bytes;
    },
  });
const after = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** A client that sends what is due before each turn of the server's, as a socket would bring it. */
function caller(server, timeouts = ['20m']) {
  const client = server.connect();
  let nextId = 1;
  return {
    client,
    /** Gives the ids of the calls. `dueBy` is how many should have been sent after so many ms. */
    async offer(ms, dueBy, { otherWorkMs = 0 } = {}) {
      const [ids, start] = [[], performance.now()];
      for (let now = start; now < start + ms; now = performance.now()) {
        for (; ids.length < dueBy(now - start); nextId += 2) {
          const timeout = timeouts[ids.push(nextId) % timeouts.length];
          client.socket.push(call(nextId, Buffer.of(0), timeout && { 'grpc-timeout': timeout }));
        }
        vi.advanceTimersByTime(otherWorkMs);
        await new Promise(setImmediate);
        if (performance.now() === now) vi.advanceTimersByTime(1 / CAPACITY_A_MS);
      }
      return ids;
    },
    async outcomes(ids) {
      await client.send();
      const counts = {};
      for (const status of ids.map(client.statusOf)) counts[status] = (counts[status] ?? 0) + 1;
      return counts;
    },
  };
}

const atLoad = (load) => (ms) => ms * load * CAPACITY_A_MS;
const inBursts = (size, everyMs) => (ms) => size * (1 + Math.floor(ms / everyMs));

describe('a lasting overload', () => {
  it('has the excess refused early, and as many calls answered as before', async () => {
    const server = busyServer();
    const { offer, outcomes } = caller(server);
    await offer(300, atLoad(2));
    const counts = await outcomes(await offer(200, atLoad(2)));
    expect(Object.keys(counts).map(Number)).toEqual([OK, REFUSED]);
    expect(counts[OK]).toBeGreaterThan(0.98 * 200 * CAPACITY_A_MS);
    expect(server.unanswered.at(-1)).toBe('overloaded');
    expect([server.listener.memory.bytes, server.faults]).toEqual([0, []]);
  });

  it('does not outlast its cause, even if the calls then come in bursts', async () => {
    const { offer, outcomes } = caller(busyServer());
    await offer(300, atLoad(2));
    await offer(120, inBursts(60, 20));
    const ids = await offer(200, inBursts(60, 20));
    expect(await outcomes(ids)).toEqual({ [OK]: ids.length });
  });

  it('does not outlast its cause, even if a reload then makes every call wait', async () => {
    const { offer, outcomes } = caller(busyServer());
    await offer(300, atLoad(2));
    await offer(20, atLoad(0.1), { otherWorkMs: 3 });
    const ids = await offer(200, atLoad(0.1), { otherWorkMs: 3 });
    expect(await outcomes(ids)).toEqual({ [OK]: ids.length });
  });

  it('goes on being shed when shedding empties the queue now and then', async () => {
    const { offer, outcomes } = caller(busyServer());
    await offer(300, atLoad(2));
    const counts = await outcomes(await offer(200, inBursts(24, 3)));
    expect(Object.keys(counts).map(Number)).toEqual([OK, REFUSED]);
  });

  it('costs a connection that asks for little nothing', async () => {
    const server = busyServer();
    const [greedy, modest] = [caller(server), caller(server)];
    const [, ids] = await Promise.all([greedy.offer(400, atLoad(2)), modest.offer(400, inBursts(10, 10))]);
    expect(await modest.outcomes(ids)).toEqual({ [OK]: ids.length });
    expect(server.unanswered).toContain('overloaded');
  });

  it('refuses no call that has no deadline', async () => {
    const { offer, outcomes } = caller(busyServer(), [undefined]);
    const ids = await offer(300, atLoad(2));
    expect(await outcomes(ids)).toEqual({ [OK]: ids.length });
  });
});

describe('no call is refused for', () => {
  it('a burst that takes nearly all of its time', async () => {
    const { offer, outcomes } = caller(busyServer(), ['400m']);
    const ids = await offer(400, () => 380 * CAPACITY_A_MS);
    expect(await outcomes(ids)).toEqual({ [OK]: ids.length });
  });

  it('bursts that lose calls, with rests between them', async () => {
    const { offer, outcomes } = caller(busyServer());
    const counts = await outcomes(await offer(400, inBursts(120, 30)));
    expect(Object.keys(counts).map(Number)).toEqual([OK, LATE]);
  });

  it('a stall of Redis, or the queue that it leaves', async () => {
    const recovery = after(1600);
    const server = busyServer(() => recovery);
    await caller(server, ['1S']).offer(2600, atLoad(0.4));
    expect(new Set(server.unanswered)).toEqual(new Set(['deadline']));
  });

  it('deadlines that a distant Redis cannot meet, among others that it can', async () => {
    const server = busyServer(() => after(80));
    await caller(server, ['100m', '100m', '400m']).offer(1600, atLoad(0.6));
    expect(new Set(server.unanswered)).toEqual(new Set(['deadline']));
  });

  it('a Redis that cannot keep up with large batches', async () => {
    const server = busyServer(() => after(30), 200);
    await caller(server, ['100m']).offer(1400, atLoad(0.3));
    expect(new Set(server.unanswered)).toEqual(new Set(['deadline']));
  });

  it('an overload that lasts a few timeouts', async () => {
    const server = busyServer();
    await caller(server, ['100m']).offer(800, atLoad(2));
    expect(new Set(server.unanswered)).toEqual(new Set(['deadline']));
  });

  it('an overload of under 100 ms, however short the timeouts', async () => {
    const server = busyServer();
    const { offer } = caller(server, ['4m']);
    await offer(90, atLoad(2));
    expect(new Set(server.unanswered)).toEqual(new Set(['deadline']));
    await offer(90, atLoad(2));
    expect(server.unanswered).toContain('overloaded');
  });

  it('one stall of the process', async () => {
    const server = busyServer();
    const { client, offer, outcomes } = caller(server);
    const timedOut = (await offer(2, () => 60)).slice(0, 50);
    vi.advanceTimersByTime(500);
    client.socket.push(Buffer.concat(timedOut.map((id) => cancel(id))));
    const ids = await offer(200, inBursts(60, 20));
    expect(await outcomes(ids)).toEqual({ [OK]: ids.length });
    expect(server.unanswered).toContain('cancelled');
  });
});

describe('while Redis is stalled', () => {
  const HEALTH = '/grpc.health.v1.Health/Check';

  it.each([
    { what: 'a health check', path: HEALTH, calls: 5, checksACall: 1000 },
    { what: 'a health check', path: HEALTH, calls: 100, checksACall: 1 },
    { what: 'a single check', path: '/weir.v1.RateLimiter/Check', calls: 5, checksACall: 1000 },
    { what: 'a single check', path: '/weir.v1.RateLimiter/Check', calls: 100, checksACall: 2 },
  ])('$what does not wait behind $calls calls of $checksACall', async ({ path, calls, checksACall }) => {
    const recovery = after(1000);
    const server = busyServer(() => recovery, checksACall);
    const patient = caller(server, [undefined]);
    const ids = await patient.offer(100, () => calls);
    const other = server.connect();
    await other.send(call(1, Buffer.alloc(0), { ':path': path, 'grpc-timeout': '20m' }));
    expect(other.statusOf(1)).toBe(OK);
    vi.advanceTimersByTime(1000);
    expect(await patient.outcomes(ids)).toEqual({ [OK]: calls });
  });

  it('a batch does not join a queue of single checks that would make it late', async () => {
    const server = busyServer(() => after(1000));
    await caller(server, [undefined]).offer(100, () => 100);
    const other = server.connect();
    await other.send(call(1, Buffer.alloc(0), { ':path': '/weir.v1.RateLimiter/CheckBatch', 'grpc-timeout': '20m' }));
    expect(other.statusOf(1)).toBeUndefined();
    vi.advanceTimersByTime(1000);
    await other.send();
    expect(other.statusOf(1)).toBe(LATE);
  });

  it('only so many batches start', async () => {
    const server = busyServer(() => after(1000), 1000);
    await caller(server, [undefined]).offer(100, () => 9);
    expect(server.started).toHaveLength(5);
  });
});
