import { gzipSync } from 'node:zlib';
import { describe, expect, it, vi } from 'vitest';
import { MAX_INPUT_BYTES } from '../../src/api/grpc/listener/memory.js';
import { protos } from '../../src/api/grpc/protos.js';
import { TICKET_HEADER } from '../../src/api/ticket.js';
import { toStruct } from '../../src/envoy/struct.js';
import { words } from '../../src/http2/output.js';
import { FLAG, FRAME, STREAM_WINDOW } from '../../src/http2/protocol.js';
import { oneRule } from '../support/engine.js';
import { eventually } from '../support/eventually.js';
import {
  call,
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

const WATCH = { ':path': '/grpc.health.v1.Health/Watch' };
const ACCESS_LOG = { ':path': '/envoy.service.accesslog.v3.AccessLogService/StreamAccessLogs' };
const REFLECTION = { ':path': '/grpc.reflection.v1.ServerReflection/ServerReflectionInfo' };
const watch = (id, more?) => call(id, Buffer.alloc(0), { ...WATCH, ...more });
const SERVING = Buffer.of(8, 1);

function logOf(ticket, padding = 0) {
  const filterMetadata = { weir: toStruct({ [TICKET_HEADER]: ticket, padding: 'x'.repeat(padding) }) };
  const httpLogs = { logEntry: [{ commonProperties: { metadata: { filterMetadata } } }] };
  return protos.lookupType('envoy.service.accesslog.v3.StreamAccessLogsMessage').encode({ httpLogs }).finish();
}

async function withSlots(count) {
  const server = memoryListener({ policy: oneRule({ concurrent: count, timeout: '1h' }) });
  const tickets = [];
  while (tickets.length < count) tickets.push((await server.check()).ticket);
  const allFree = () =>
    eventually(async () =>
      expect(await server.check({ dryRun: true })).toMatchObject({ allowed: true, remaining: count - 1 }),
    );
  return { server, client: server.connect(), tickets, allFree };
}

/** Sends as a client that keeps to the stream's window, and gives how much it could send. */
async function sendWithinWindow(client, id, bytes, from = 0) {
  let sent = from;
  for (let idle = 0; sent < bytes.length && idle < 200; idle++) {
    const end = Math.min(bytes.length, STREAM_WINDOW + client.allowedOn(id));
    if (end > sent) idle = 0;
    await client.send(data(id, bytes.subarray(sent, end), false));
    sent = end;
  }
  return sent;
}

it('takes an access log of plain, compressed and large messages, whatever its headers', async () => {
  const { server, client, tickets, allFree } = await withSlots(3);
  const log = Buffer.concat([
    grpcMessage(logOf(tickets[0])),
    grpcMessage(gzipSync(logOf(tickets[1])), 1),
    grpcMessage(logOf(tickets[2], 1e6)),
  ]);
  await client.send(opening(1, { ...ACCESS_LOG, 'grpc-encoding': 'gzip', 'x-odd': '\xe9 ', etag: 'a' }));
  expect(await sendWithinWindow(client, 1, log)).toBe(log.length);
  await client.send(frame(FRAME.data, FLAG.endStream, 1));
  await eventually(() => client.statusOf(1) === 0);
  await allFree();
  expect([server.listener.memory.bytes, server.faults]).toEqual([0, []]);
});

it.each([
  ['too large', Buffer.concat([Buffer.of(0), words(2 ** 20 + 1)]), 8],
  ['cut short', grpcMessage(Buffer.alloc(10)).subarray(0, 9), 13],
])('fails a stream whose message is %s', async (_name, body, status) => {
  const client = memoryListener().connect();
  await client.send(opening(1, ACCESS_LOG), data(1, body));
  await eventually(() => expect(client.statusOf(1)).toBe(status));
});

it('ends a stream at its deadline', async () => {
  const client = memoryListener().connect();
  await client.send(watch(1, { 'grpc-timeout': '20m' }));
  await eventually(() => expect(client.statusOf(1)).toBe(4));
});

it('does not keep shutdown waiting for a stream whose deadline passed while its replies were blocked', async () => {
  const server = memoryListener();
  const client = server.connect();
  const requests = Buffer.concat(Array(5).fill(grpcMessage(Buffer.from('\x22\x13weir.v1.RateLimiter'))));
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  await client.send(initialWindow(0), opening(1, { ...REFLECTION, 'grpc-timeout': '20S' }), data(1, requests));
  for (let round = 0; round < 20; round++) await client.send();
  vi.advanceTimersByTime(20_000).useRealTimers();
  await client.send();
  client.socket.destroy();
  await server.listener.close();
  expect(server.unanswered).toEqual(['deadline']);
}, 8000);

it('keeps a stream open through any number of cancellations of others', async () => {
  const { server, client, tickets, allFree } = await withSlots(1);
  await client.send(opening(1, ACCESS_LOG));
  for (let first = 3; first < 3000; first += 500) {
    await client.send(streams(250, watch, first));
    await eventually(() => expect(client.echoOf(first + 498)).toEqual(SERVING));
    await client.send(streams(250, cancel, first));
  }
  await client.send(data(1, grpcMessage(logOf(tickets[0]))));
  await allFree();
  await eventually(() => client.statusOf(1) === 0);
  expect([server.listener.memory.bytes, server.faults]).toEqual([0, []]);
  await server.listener.close();
});

it('serves every one of a thousand streams that open at once', async () => {
  const client = memoryListener().connect();
  await client.send(streams(1000, watch));
  const ids = Array.from({ length: 1000 }, (_, index) => 2 * index + 1);
  await eventually(() => ids.every((id) => client.bodyOf(id).length > 0 || client.statusOf(id) !== undefined));
  expect(ids.filter((id) => !client.echoOf(id).equals(SERVING))).toEqual([]);
});

describe('an access log that is cancelled', () => {
  const cancelledLog = (id, messages) => Buffer.concat([data(id, Buffer.concat(messages), false), cancel(id)]);

  it('frees its slots even if it had not started', async () => {
    const { client, tickets, allFree } = await withSlots(1);
    await client.send(Buffer.concat([opening(1, ACCESS_LOG), cancelledLog(1, [grpcMessage(logOf(tickets[0]))])]));
    await allFree();
  });

  it('counts against the memory until its reports are taken, and loses them if memory is short', async () => {
    const { server, client, tickets } = await withSlots(1);
    const { memory } = server.listener;
    let answer: () => void;
    const answered = new Promise<void>((resolve) => {
      answer = resolve;
    });
    vi.spyOn(server.engine, 'report').mockReturnValue(answered);
    const messages = Array(25).fill(grpcMessage(logOf(tickets[0], 100_000)));
    for (let id = 1; id < 100; id += 2) {
      await client.send(opening(id, ACCESS_LOG));
      await client.send(cancelledLog(id, messages));
    }
    expect([memory.bytes > MAX_INPUT_BYTES / 4, memory.bytes < MAX_INPUT_BYTES]).toEqual([true, true]);
    answer();
    await eventually(() => memory.bytes === 0);
  });

  it('does not keep shutdown waiting when grpc-js refuses one of its messages', async () => {
    const server = memoryListener();
    const client = server.connect();
    const messages = [grpcMessage(Buffer.from('not gzip'), 1), ...Array(20).fill(grpcMessage(logOf('', 50_000)))];
    await client.send(opening(1, { ...ACCESS_LOG, 'grpc-encoding': 'gzip' }));
    await client.send(cancelledLog(1, messages));
    await server.listener.close();
  }, 8000);
});

it.each([
  ['plain', (bytes) => grpcMessage(bytes)],
  ['compressed', (bytes) => grpcMessage(gzipSync(bytes), 1)],
])('takes only small reflection requests, since each reply repeats its request: %s', async (_name, pack) => {
  const client = memoryListener().connect();
  const listServices = (hostBytes) =>
    Buffer.concat([Buffer.of(0x0a, hostBytes | 0x80, hostBytes >> 7), Buffer.alloc(hostBytes, 97), Buffer.of(0x3a, 0)]);
  const ask = (id, hostBytes) => [
    opening(id, { ...REFLECTION, 'grpc-encoding': 'gzip' }),
    data(id, pack(listServices(hostBytes))),
  ];
  await client.send(...ask(1, 4091), ...ask(3, 4092));
  await eventually(() => expect([1, 3].map(client.statusOf)).toEqual([0, 8]));
});

it('refuses one streaming call too many, and goes on with unary ones', async () => {
  const client = memoryListener().connect();
  await client.send(Buffer.concat([streams(1001, watch), streams(1000, cancel)]), call(2003, Buffer.from('a')));
  expect([client.statusOf(2001), client.statusOf(2003)]).toEqual([8, 0]);
});

it('takes no more requests than a client reads replies to, and answers all when it does', async () => {
  const client = memoryListener().connect();
  const symbol = 'weir.v1.RateLimiter';
  const host = Buffer.concat([Buffer.of(0x0a, 0xe8, 0x07), Buffer.alloc(1000, 97)]);
  const request = grpcMessage(Buffer.concat([host, Buffer.of(0x22, symbol.length), Buffer.from(symbol)]));
  const requests = Buffer.concat(Array(600).fill(request));
  await client.send(initialWindow(0), opening(1, REFLECTION));
  const sent = await sendWithinWindow(client, 1, requests);
  expect([sent < 300 * 1024, client.connection.bufferedBytes < 100_000]).toEqual([true, true]);

  await client.send(windowUpdate(0, 2 ** 30), windowUpdate(1, 2 ** 30));
  expect(await sendWithinWindow(client, 1, requests, sent)).toBe(requests.length);
  await client.send(frame(FRAME.data, FLAG.endStream, 1));
  await eventually(() => client.statusOf(1) === 0);
  const replies = client.bodyOf(1);
  expect(replies.length).toBe(600 * (5 + replies.readUInt32BE(1)));
});

it('ends the streams of an aged connection, and takes the reports that crossed that', async () => {
  const { server, client, tickets, allFree } = await withSlots(1);
  await client.send(opening(1, ACCESS_LOG), watch(3));
  client.connection.drain(30);
  await client.send(frame(FRAME.ping, FLAG.ack, 0, words(0, 0)));
  await eventually(() => expect([1, 3].map(client.statusOf)).toEqual([14, 14]));
  await client.send(Buffer.concat([data(1, grpcMessage(logOf(tickets[0])), false), cancel(1)]));
  await allFree();
  expect([client.isClosed(), server.cuts]).toEqual([true, []]);
});
