import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { words } from '../../src/http2/output.js';
import { FLAG, FRAME } from '../../src/http2/protocol.js';
import { call, callFields, echoConnection, frame, grpcMessage, HELLO, opening } from '../support/http2-frames.js';

const text = (words) => Buffer.from(words);
const times = (count, make) => Buffer.concat(Array.from({ length: count }, (_, index) => make(2 * index + 1)));
const padded = (payload, padding) => Buffer.concat([Buffer.of(padding), payload, Buffer.alloc(padding)]);
/** www.example.com, Huffman-coded and put in the dynamic table; and then the same by its index. */
const [REMEMBERED, RECALLED] = [Buffer.from('668cf1e3c2e5f23a6ba0ab90f4ff', 'hex'), Buffer.of(0xbe)];

const calls = fc.array(
  fc.record({
    message: fc.uint8Array({ maxLength: 200 }),
    headerCut: fc.nat(120),
    dataCut: fc.nat(30),
    padding: fc.nat(20),
    ping: fc.boolean(),
  }),
  { minLength: 1, maxLength: 6 },
);

/** Each call's headers continue in a second frame, its message is split and padded, and the calls interleave. */
function trafficOf(list) {
  const pieces = list.map(({ message, headerCut, dataCut, padding, ping }, index) => {
    const id = 2 * index + 1;
    const block = Buffer.concat([callFields(), index === 0 ? REMEMBERED : RECALLED]);
    const body = grpcMessage(message);
    const start = [
      frame(FRAME.headers, FLAG.padded, id, padded(block.subarray(0, headerCut), padding)),
      frame(FRAME.continuation, FLAG.endHeaders, id, block.subarray(headerCut)),
      frame(FRAME.data, FLAG.padded, id, padded(body.subarray(0, dataCut), padding)),
      ping ? frame(FRAME.ping, 0, 0, words(id, id)) : frame(0xee, 0, id),
    ];
    return { start, end: frame(FRAME.data, FLAG.endStream, id, body.subarray(dataCut)) };
  });
  return Buffer.concat([HELLO, ...pieces.flatMap(({ start }) => start), ...pieces.map(({ end }) => end).reverse()]);
}

it('gives the same replies wherever the traffic is cut', async () => {
  const property = fc.asyncProperty(
    calls,
    fc.array(fc.nat(), { maxLength: 40 }),
    fc.boolean(),
    async (list, cuts, everyByte) => {
      const traffic = trafficOf(list);
      const edges = everyByte
        ? [...traffic.keys()]
        : [0, ...cuts.map((cut) => cut % traffic.length)].sort((a, b) => a - b);
      const [whole, cut] = [echoConnection(), echoConnection()];
      await whole.send(traffic);
      await cut.send(...edges.map((edge, index) => traffic.subarray(edge, edges[index + 1])));
      expect(cut.frames()).toEqual(whole.frames());
      expect(list.map((_, index) => cut.echoOf(2 * index + 1))).toEqual(
        list.map(({ message }) => Buffer.from(message)),
      );
      expect(cut.closed()).toBe(false);
    },
  );
  await fc.assert(property, { seed: 5, numRuns: 100 });
});

it('meets damaged traffic with a clean close or goes on, and never with a fault', async () => {
  const damage = fc.array(fc.tuple(fc.nat(), fc.oneof(fc.nat(255), fc.nat(12)), fc.constantFrom(0, 1, 1, 1, 7)), {
    minLength: 1,
    maxLength: 4,
  });
  let closes = 0;
  const property = fc.asyncProperty(calls, damage, async (list, changes) => {
    const bytes = [...trafficOf(list)];
    for (const [at, byte, removed] of changes) bytes.splice(at % bytes.length, removed, byte);
    const server = echoConnection();
    // Enough to end whatever frame was left open; and zeros make no valid frame.
    await server.send(Buffer.from(bytes));
    closes += Number(server.closed());
    await server.send(Buffer.alloc(17_000));
    expect([server.faults, server.closed(), server.frames().at(-1).type]).toEqual([[], true, FRAME.goAway]);
    server.destroy();
  });
  await fc.assert(property, { seed: 6, numRuns: 1500 });
  expect(closes).toBeGreaterThan(300);
});

it("sends no more than the peer's windows allow", async () => {
  const server = echoConnection({ handle: async () => Buffer.alloc(100_000, 1) });
  const sent = () => server.echoOf(1).length + 5;
  await server.send(HELLO, frame(FRAME.settings, 0, 0, words(4, 10).subarray(2)), call(1, text('')));
  expect(sent()).toBe(10);
  await server.send(frame(FRAME.window, 0, 1, words(200_000)));
  expect(sent()).toBe(65_535);
  await server.send(frame(FRAME.window, 0, 0, words(50_000)));
  expect([sent(), server.frames().at(-1).flags & FLAG.endStream]).toEqual([100_005, 1]);
});

it('tops up its own window', async () => {
  const server = echoConnection({ handle: async () => text('') });
  await server.send(
    HELLO,
    times(600, (id) => call(id, Buffer.alloc(16_000))),
  );
  const updates = server.frames().filter(({ type }) => type === FRAME.window);
  expect(updates.map(({ payload }) => payload.readUInt32BE() >> 20)).toEqual([15, 8]);
});

it('drops the reply of a cancelled call, and tells of a missed deadline', async () => {
  const server = echoConnection();
  await server.send(
    HELLO,
    call(1, text('gone')),
    frame(FRAME.reset, 0, 1, words(8)),
    call(3, text('late'), { 'grpc-timeout': '1n' }),
  );
  expect(
    server
      .frames()
      .filter(({ id }) => id > 0)
      .map(({ id, payload }) => [id, payload.includes('grpc-status\x014')]),
  ).toEqual([[3, true]]);
});

it('serves what crossed its warning, and closes when that is answered', async () => {
  const server = echoConnection();
  await server.send(HELLO);
  server.connection.drain();
  await server.send(opening(1), frame(FRAME.ping, FLAG.ack, 0, words(0, 0)), call(3, text('too late')));
  expect(server.closed()).toBe(false);
  await server.send(frame(FRAME.data, FLAG.endStream, 1, grpcMessage(text('in time'))));
  const lastStreams = server
    .frames()
    .filter(({ type }) => type === FRAME.goAway)
    .map(({ payload }) => payload.readUInt32BE());
  expect([lastStreams, `${server.echoOf(1)}`, `${server.echoOf(3)}`, server.closed()]).toEqual([
    [2 ** 31 - 1, 1],
    'in time',
    '',
    true,
  ]);
});

describe('past a bound, it closes the connection', () => {
  const big = Buffer.alloc(16_000);
  const tableBomb = Buffer.concat([Buffer.of(0x66, 0x7f, 0x81, 0x1e), Buffer.alloc(3968, 97), Buffer.alloc(20, 0xbe)]);

  it.each([
    ['the headers are too large', [frame(FRAME.headers, 0, 1), times(5, () => frame(FRAME.continuation, 0, 1, big))]],
    ['the headers are too large', [frame(FRAME.headers, 0, 1), times(64, () => frame(FRAME.continuation, 0, 1))]],
    ['the headers are too large', [frame(FRAME.headers, FLAG.endHeaders, 1, tableBomb)]],
    ['too many streams', [times(1025, opening)]],
    ['too many resets', [times(4200, (id) => Buffer.concat([opening(id), frame(FRAME.reset, 0, id, words(8))]))]],
    ['too many control frames', [times(9000, () => frame(FRAME.ping, 0, 0, words(0, 0)))]],
    [
      'too many unfinished requests',
      [times(600, (id) => Buffer.concat([opening(id), frame(FRAME.data, 0, id, big), frame(FRAME.data, 0, id, big)]))],
    ],
    ['the replies are not being read', [times(600, (id) => call(id, big))]],
  ])('%s (%#)', async (reason, chunks) => {
    const server = echoConnection({ deaf: reason.includes('control') });
    await server.send(HELLO, ...chunks);
    expect([server.closed(), server.faults]).toEqual([true, []]);
    if (!reason.includes('control')) expect(server.farewell()).toBe(reason);
  });
});
