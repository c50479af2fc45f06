import { deflateSync, gzipSync } from 'node:zlib';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { MAX_INPUT_BYTES } from '../../src/api/grpc/listener/memory.js';
import { protos } from '../../src/api/grpc/protos.js';
import { words } from '../../src/http2/output.js';
import { CONNECTION_WINDOW, DEFAULT_WINDOW, FLAG, FRAME, STREAM_WINDOW } from '../../src/http2/protocol.js';
import { eventually } from '../support/eventually.js';
import { call, cancel, data, frame, grpcMessage, opening, streams } from '../support/http2-frames.js';
import { memoryListener } from '../support/listener.js';

const text = (words) => Buffer.from(words);
const MIB = 2 ** 20;
const passTime = () => vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });

afterEach(() => vi.useRealTimers());

/** A server whose `/echo` answers only once `open` is called. */
function gatedListener() {
  let open: () => void;
  const gate = new Promise<void>((resolve) => {
    open = resolve;
  });
  return { ...memoryListener({ handle: () => gate.then(() => text('')) }), open };
}

it.each([
  ['gzip', 'gzip', grpcMessage(gzipSync('hello'), 1), 0],
  ['deflate', 'deflate', grpcMessage(deflateSync('hello'), 1), 0],
  ['a plain message in a call that names gzip', 'gzip', grpcMessage(text('hello')), 0],
  ['gzip that inflates past the limit', 'gzip', grpcMessage(gzipSync(Buffer.alloc(MIB + 1)), 1), 8],
  ['damaged gzip', 'gzip', grpcMessage(gzipSync('hello').subarray(0, 15), 1), 13],
  ['a compressed message in a call that names no encoding', 'identity', grpcMessage(gzipSync('hello'), 1), 13],
  ['another encoding', 'constructor', grpcMessage(text('hello'), 1), 12],
  ['two messages', 'identity', Buffer.concat([grpcMessage(text('a')), grpcMessage(text('b'))]), 12],
  ['half a message', 'identity', grpcMessage(text('hello')).subarray(0, 7), 13],
  ['the prefix of a message that is too large', 'identity', Buffer.concat([Buffer.of(0), words(MIB + 1)]), 8],
])('answers %s', async (_name, encoding, body, status) => {
  const server = memoryListener();
  const client = server.connect();
  await client.send(opening(1, { 'grpc-encoding': encoding }), data(1, body));
  expect([client.statusOf(1), `${client.echoOf(1)}`]).toEqual([status, status === 0 ? 'hello' : '']);
  expect([server.listener.memory.bytes, server.faults]).toEqual([0, []]);
});

it('starts a call before the verdicts of its turn are given out, even if they were read first', async () => {
  const server = gatedListener();
  const client = server.connect();
  await client.send(opening(1), data(1, grpcMessage(text('a'))));
  const startedByVerdict = new Promise((resolve) => setImmediate(() => resolve([...server.started])));
  await client.send(opening(3), data(3, grpcMessage(text('bb'))));
  expect(await startedByVerdict).toEqual([1, 2]);
  server.open();
});

describe('a deadline', () => {
  it('ends a call whose body never comes, which has 30 seconds without one', async () => {
    passTime();
    const server = memoryListener();
    const client = server.connect();
    await client.send(opening(1, { 'grpc-timeout': '200m' }), opening(3), opening(5, { 'grpc-timeout': '9999H' }));
    const statusesAfter = async (ms) => {
      vi.advanceTimersByTime(ms);
      await client.send();
      return [1, 3, 5].map(client.statusOf);
    };
    expect(await statusesAfter(199)).toEqual([undefined, undefined, undefined]);
    expect(await statusesAfter(1)).toEqual([4, undefined, undefined]);
    expect(await statusesAfter(29_800)).toEqual([4, 4, 4]);
    expect([server.listener.memory.bytes, server.unanswered]).toEqual([0, ['deadline', 'deadline', 'deadline']]);
  });

  it('that has passed keeps a call from starting, and one that is half gone gives way', async () => {
    passTime();
    const server = memoryListener({
      async handle(bytes) {
        vi.advanceTimersByTime(bytes.length === 1 ? 30 : 1);
        return bytes;
      },
    });
    const client = server.connect();
    const timeouts = ['1S', '20m', '50m', '1S'];
    await client.send(
      Buffer.concat(timeouts.map((left, at) => call(2 * at + 1, Buffer.alloc(at + 1), { 'grpc-timeout': left }))),
    );
    expect([server.started, [1, 3, 5, 7].map(client.statusOf)]).toEqual([
      [1, 4, 3],
      [0, 4, 0, 0],
    ]);
  });
});

it("takes each connection's calls in turn, and a health check first", async () => {
  const server = memoryListener();
  const [busy, other] = [server.connect(), server.connect()];
  await busy.send();
  const health = call(201, text(''), { ':path': '/grpc.health.v1.Health/Check' });
  await Promise.all([
    busy.send(
      streams(100, (id) => call(id, text('a'))),
      health,
    ),
    other.send(call(1, text('bb'))),
  ]);
  expect(server.started.slice(0, 2)).toEqual([2, 1]);
  expect(busy.frames.find(({ id }) => id > 0).id).toBe(201);
});

describe('flow control', () => {
  const LARGE = grpcMessage(Buffer.alloc(900_000));
  const begin = (id) => [opening(id), data(id, LARGE.subarray(0, STREAM_WINDOW), false)];
  const finish = (id) => data(id, LARGE.subarray(STREAM_WINDOW));
  const granted = (client, count) =>
    Array.from({ length: count }, (_, index) => 2 * index + 1).filter((id) => client.allowedOn(id) > 0);

  it('lets a few large messages in at a time, until all are answered', async () => {
    const server = memoryListener({ handle: async () => text('') });
    const client = server.connect();
    await client.send(streams(24, begin));
    expect(granted(client, 24)).toEqual([1, 3, 5, 7, 9]);
    await client.send(cancel(3), cancel(21));
    for (let id = 1; id < 48; id += 2) {
      if (id === 3 || id === 21) continue;
      expect(client.allowedOn(id)).toBeGreaterThan(LARGE.length - STREAM_WINDOW);
      await client.send(finish(id));
      expect(client.statusOf(id)).toBe(0);
    }
    expect(server.listener.memory).toMatchObject({ bytes: 0, grantedBytes: 0 });
  });

  it('bounds those of all connections together, and hands on what a closed one had', async () => {
    const server = memoryListener();
    const clients = Array.from({ length: 10 }, () => server.connect());
    for (const client of clients) await client.send(streams(5, begin));
    const counts = () => clients.map((client) => granted(client, 5).length);
    expect(counts()).toEqual([5, 5, 5, 5, 5, 5, 5, 3, 0, 0]);
    clients[0].socket.destroy();
    await clients[9].send();
    expect(counts().slice(7)).toEqual([5, 2, 1]);
  });

  it('holds a client back while its whole messages wait', async () => {
    const server = gatedListener();
    const client = server.connect();
    const window = (sent) => DEFAULT_WINDOW + client.allowedOn(0) - sent * 10_005;
    let sent = 0;
    await client.send();
    while (window(sent) > 50 * 10_005) {
      await client.send(streams(50, (id) => call(id, Buffer.alloc(10_000)), 2 * sent + 1));
      sent += 50;
    }
    expect(sent * 10_005).toBeLessThan(8 * MIB + 2 * CONNECTION_WINDOW);
    server.open();
    await eventually(() => client.statusOf(2 * sent - 1) === 0);
    expect([window(sent) > CONNECTION_WINDOW / 2, server.unanswered]).toEqual([true, []]);
  });

  it('takes memory for the bytes that came, not for those that a prefix announces', async () => {
    const server = memoryListener();
    const client = server.connect();
    await client.send(opening(1), data(1, LARGE.subarray(0, 5), false), data(1, LARGE.subarray(5, 6), false));
    expect([granted(client, 1), server.listener.memory.bytes < 2000]).toEqual([[1], true]);
    await client.send(data(1, LARGE.subarray(6), false));
    expect(server.listener.memory.bytes).toBeLessThan(LARGE.length + 2000);
  });

  it('gives back the window that padding took', async () => {
    const client = memoryListener().connect();
    await client.send(opening(1), frame(FRAME.data, FLAG.padded, 1, Buffer.concat([Buffer.of(99), Buffer.alloc(101)])));
    expect(client.allowedOn(1)).toBe(100);
  });

  it('refuses the calls of a connection that fills the memory with parts of messages, and of no other', async () => {
    const server = memoryListener();
    const [greedy, modest] = [server.connect(), server.connect()];
    await greedy.send(streams(7000, begin));
    await modest.send(call(1, text('fine')));
    expect([greedy.statusOf(13_999), `${modest.echoOf(1)}`]).toEqual([8, 'fine']);
    expect(server.listener.memory.bytes).toBeLessThan(MAX_INPUT_BYTES + MIB);
    expect(new Set(server.unanswered)).toEqual(new Set(['overloaded']));
  });
});

describe('a reply that nobody gets frees its slot', () => {
  const policy = `
    rules:
      - { name: slots, limit: { concurrent: 5, timeout: 1h } }
      - { name: paced, limit: { algorithm: token-bucket, rate: 1/min, queue: 5 } }`;
  const CheckRequest = protos.lookupType('envoy.service.auth.v3.CheckRequest');
  const authorize = (id) =>
    call(id, CheckRequest.encode({}).finish(), { ':path': '/envoy.service.auth.v3.Authorization/Check' });

  it.each([
    ['cancelled', (client) => client.send(cancel(3))],
    ['lost with its connection', (client) => client.socket.destroy()],
  ])('when a held call is %s', async (_name, end) => {
    const server = memoryListener({ policy });
    const client = server.connect();
    const freeSlots = async () => (await server.check({ cost: 0, dryRun: true })).limits[0].remaining;
    await client.send(authorize(1), authorize(3));
    const before = await freeSlots();
    expect([client.statusOf(1), client.statusOf(3)]).toEqual([0, undefined]);
    await end(client);
    await eventually(async () => expect(await freeSlots()).toBe(before + 1));
    expect([server.listener.memory.bytes, server.unanswered]).toEqual([0, []]);
  });
});
