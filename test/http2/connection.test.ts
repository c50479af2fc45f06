import { describe, expect, it } from 'vitest';
import { encodeFields, HpackDecoder } from '../../src/http2/hpack.js';
import { words } from '../../src/http2/output.js';
import { FLAG, FRAME, MAX_STREAMS, PREFACE, REFUSED_STREAM } from '../../src/http2/protocol.js';
import { MAX_BUFFERED_BYTES } from '../../src/http2/server.js';
import { eventually } from '../support/eventually.js';
import {
  call,
  callFields,
  cancel,
  data,
  frame,
  grpcMessage,
  initialWindow,
  opening,
  streams,
  windowUpdate,
} from '../support/http2-frames.js';
import { memoryListener } from '../support/listener.js';

const text = (words) => Buffer.from(words);
const PING = frame(FRAME.ping, 0, 0, words(0, 0));
const PONG = frame(FRAME.ping, FLAG.ack, 0, words(0, 0));
const WIDE_OPEN = Buffer.concat([initialWindow(2 ** 30), windowUpdate(0, 2 ** 30)]);
const reasons = ({ cuts }) => cuts.map(({ reason }) => reason);
const largeReplies = (bytes) => memoryListener({ handle: async () => Buffer.alloc(bytes, 1) });

/** A header block in as many frames as it needs. */
function headerFrames(id, block) {
  const frames = [];
  for (let at = 0; at < block.length; at += 16_384) {
    const flags = at + 16_384 >= block.length ? FLAG.endHeaders : 0;
    frames.push(frame(at === 0 ? FRAME.headers : FRAME.continuation, flags, id, block.subarray(at, at + 16_384)));
  }
  return Buffer.concat(frames);
}

it("sends no more than the client's windows allow", async () => {
  const client = largeReplies(100_000).connect();
  await client.send(initialWindow(10), call(1, text('')));
  expect(client.bodyOf(1).length).toBe(10);
  await client.send(windowUpdate(1, 200_000));
  expect(client.bodyOf(1).length).toBe(65_535);
  await client.send(windowUpdate(0, 50_000));
  expect([client.bodyOf(1).length, client.statusOf(1)]).toEqual([100_005, 0]);
});

describe('a client that behaves is never cut', () => {
  it('however often it pings', async () => {
    const client = memoryListener().connect();
    for (let round = 0; round < 30; round++) await client.send(...Array(100).fill(PING));
    expect([client.of(0, FRAME.ping).length, client.isClosed()]).toEqual([3000, false]);
  });

  it('however many calls it cancels, and none of those is started', async () => {
    const server = memoryListener();
    const client = server.connect();
    await client.send(
      streams(5000, (id) => call(id, text('gone'))),
      streams(5000, cancel),
      call(10_001, text('wanted')),
    );
    expect([`${client.echoOf(10_001)}`, server.started, server.cuts]).toEqual(['wanted', [6], []]);
    expect(server.unanswered).toEqual(Array(5000).fill('cancelled'));
  });

  it('however slowly it reads', async () => {
    const server = largeReplies(1e6);
    const client = server.connect();
    await client.send(WIDE_OPEN);
    client.stopReading();
    await client.send(streams(40, (id) => call(id, text(''))));
    for (let round = 0; round < 5; round++) {
      await server.tick(9);
      client.read();
    }
    client.read({ all: true });
    await eventually(() => client.statusOf(79) === 0);
    expect([client.echoOf(79).length, server.cuts]).toEqual([1e6, []]);
  });
});

it('starts no call while replies are not being read, and goes on when they are', async () => {
  const server = largeReplies(1e6);
  const client = server.connect();
  for (let id = 1; id < 40; id += 2) await client.send(call(id, text('')));
  expect(server.started.length).toBe(5);
  await client.send(WIDE_OPEN);
  await eventually(() => client.statusOf(39) === 0);
});

describe('only the call fails', () => {
  /** An entry of 4,000 bytes for the dynamic table; and the newest entry, by its index. */
  const [REMEMBERED, RECALLED] = [Buffer.concat([Buffer.of(0x66, 0x7f, 0x81, 0x1e), Buffer.alloc(3968, 97)]), 0xbe];

  it('for one stream too many', async () => {
    const client = memoryListener().connect();
    const extra = 2 * MAX_STREAMS + 1;
    await client.send(streams(MAX_STREAMS, opening), call(extra, text('extra')), data(1, grpcMessage(text('first'))));
    expect([client.resetOf(extra), `${client.echoOf(1)}`, client.isClosed()]).toEqual([REFUSED_STREAM, 'first', false]);
  });

  it.each([
    ['one long value', [callFields({ big: 'x'.repeat(900_000) }), REMEMBERED]],
    ['many fields from the table', [callFields(), REMEMBERED, Buffer.alloc(20, RECALLED)]],
  ])('for metadata that is too large: %s', async (_name, block) => {
    const client = memoryListener().connect();
    await client.send(
      headerFrames(1, Buffer.concat(block)),
      data(1, grpcMessage(text('large'))),
      headerFrames(3, Buffer.concat([callFields(), Buffer.of(RECALLED)])),
      data(3, grpcMessage(text('next'))),
    );
    expect([client.statusOf(1), `${client.echoOf(3)}`]).toEqual([8, 'next']);
  });

  it('for a line break in its metadata, and not even that for spaces around a value', async () => {
    const client = memoryListener().connect();
    await client.send(
      call(1, text('a'), { note: 'a\nb' }),
      call(3, text('b'), { note: ' b\t', 'grpc-timeout': '1H ' }),
    );
    expect([client.resetOf(1), client.statusOf(3)]).toEqual([1, 0]);
  });
});

it('spends no more time on a long header name from the table than on a short one', () => {
  function cpuMicrosecondsFor(nameBytes) {
    const remembered = Buffer.concat([Buffer.of(0x40), encodeFields({ ['a'.repeat(nameBytes)]: '' }).subarray(1)]);
    const block = Buffer.concat([remembered, Buffer.alloc(400_000, Buffer.of(0x7e, 0))]);
    const before = process.cpuUsage();
    new HpackDecoder().decode(block, 0, block.length);
    const { user, system } = process.cpuUsage(before);
    return user + system;
  }
  const short = cpuMicrosecondsFor(1);
  expect(cpuMicrosecondsFor(4000)).toBeLessThan(4 * short);
});

describe('at ageing', () => {
  it('serves what crossed its warning, and closes when that is answered', async () => {
    const client = memoryListener().connect();
    await client.send();
    client.connection.drain(30);
    await client.send(opening(1), PONG, call(3, text('too late')));
    expect(client.isClosed()).toBe(false);
    await client.send(data(1, grpcMessage(text('in time'))));
    const lastStreams = client.of(0, FRAME.goAway).map(({ payload }) => payload.readUInt32BE());
    expect([lastStreams, `${client.echoOf(1)}`, `${client.echoOf(3)}`]).toEqual([[2 ** 31 - 1, 1], 'in time', '']);
    expect(client.isClosed()).toBe(true);
  });

  it('gives a slow reader all its replies, and time to close', async () => {
    const server = largeReplies(100_000);
    const client = server.connect();
    await client.send(WIDE_OPEN);
    client.stopReading();
    client.connection.drain(30);
    await client.send(call(1, text('')), PONG);
    while (client.statusOf(1) === undefined) {
      await server.tick(9);
      client.read();
    }
    await server.tick(29);
    expect([client.echoOf(1).length, client.socket.destroyed]).toEqual([100_000, false]);
    await server.tick(2);
    expect([client.socket.destroyed, server.cuts]).toEqual([true, []]);
  });

  it('takes calls from a client that is slow to hear its warning', async () => {
    const server = memoryListener();
    const client = server.connect();
    await client.send();
    client.connection.drain(30);
    await server.tick(30);
    await client.send(call(1, text('late')));
    await server.tick();
    expect([`${client.echoOf(1)}`, client.isClosed()]).toEqual(['late', true]);
  });
});

describe('it cuts a connection, and says why', () => {
  it.each([
    ['a header block without end', [frame(FRAME.headers, 0, 1), ...Array(1024).fill(frame(FRAME.continuation, 0, 1))]],
    ['a header block over 1 MiB', [headerFrames(1, Buffer.alloc(2 ** 20 + 1))]],
  ])('for %s', async (_name, chunks) => {
    const server = memoryListener();
    const client = server.connect();
    await client.send(...chunks);
    expect([client.isClosed(), server.cuts]).toMatchObject([
      true,
      [{ reason: 'protocol', detail: 'the headers are too large' }],
    ]);
  });

  it('for a client that never greets', async () => {
    const server = memoryListener();
    const [mute, idle] = [server.connect(PREFACE), server.connect()];
    await idle.send();
    await server.tick(11);
    expect([mute.isClosed(), idle.isClosed(), reasons(server)]).toEqual([true, false, ['handshake']]);
  });

  it('for a client that pings and never reads, from which it stops reading first', async () => {
    const server = memoryListener();
    const client = server.connect();
    client.stopReading();
    await client.send(...Array(100).fill(Buffer.concat(Array(4000).fill(PING))));
    expect(client.connection.bufferedBytes).toBeLessThan(1.1 * 2 ** 20);
    await server.tick(9);
    expect(client.isClosed()).toBe(false);
    await server.tick(2);
    expect([client.isClosed(), reasons(server)]).toEqual([true, ['slow_reader']]);
  });

  it('for a client that opens no window, though it pings', async () => {
    const server = largeReplies(1e6);
    const client = server.connect();
    await client.send(streams(10, (id) => call(id, text(''))));
    for (let second = 0; second < 11; second++) await client.send(PING).then(() => server.tick());
    expect([client.isClosed(), reasons(server)]).toEqual([true, ['slow_reader']]);
  });

  it('for those that hold the most, when all together hold too much', async () => {
    const reply = Buffer.alloc(MAX_BUFFERED_BYTES / 2);
    const server = memoryListener({ handle: async ([part]) => reply.subarray(0, reply.length / part) });
    const clients = [1, 2, 2, 4, 255].map((part) => [server.connect(), call(1, Buffer.of(part))]);
    for (const [client, request] of clients) await client.send(request);
    await server.tick();
    expect(clients.map(([client]) => client.isClosed())).toEqual([true, false, false, false, false]);
    expect(reasons(server)).toEqual(['memory']);
  });
});

it('reads a repeated header block by the table as it is now', () => {
  const decoder = new HpackDecoder();
  const valuesIn = (block) => decoder.decode(block, 0, block.length).map(({ value }) => value);
  const addToTable = (value) => Buffer.concat([Buffer.of(0x41, 1), Buffer.from(value)]);
  const [newest, thirdNewest] = [Buffer.of(0x80 + 62), Buffer.of(0x80 + 64)];
  const blocks = [
    addToTable('a'),
    newest,
    newest,
    addToTable('b'),
    newest,
    addToTable('b'),
    addToTable('b'),
    thirdNewest,
  ];
  expect(blocks.flatMap(valuesIn)).toEqual(['a', 'a', 'a', 'b', 'b', 'b', 'b', 'b']);
});
