import { Duplex } from 'node:stream';
import hpack from 'hpack.js';
import { GrpcListener } from '../../src/api/grpc/listener/listener.js';
import { unaryMethods } from '../../src/api/grpc/methods.js';
import { withoutPrefix, withPrefix } from '../../src/api/grpc/prefix.js';
import { FLAG, FRAME } from '../../src/http2/protocol.js';
import { onCleanUp } from './cleanup.js';
import { testEngine } from './engine.js';
import { HELLO } from './http2-frames.js';

const turn = () => new Promise(setImmediate);

/** Weir's gRPC server on sockets in memory, with Weir's methods and one more, `/echo`. Its seconds pass only by `tick`. */
export function memoryListener({
  policy = 'rules: []' as string | object,
  handle = async (bytes) => bytes,
  checksACall = 1,
} = {}) {
  const { checks, check, engine } = testEngine(policy);
  const [faults, cuts, unanswered, started] = [[], [], [], []];
  const service = {
    checks,
    draining: new AbortController().signal,
    isConfigured: () => true,
    reportFault: (error) => faults.push(error),
    grpcObserver: { cut: (cut) => cuts.push(cut), unanswered: (reason) => unanswered.push(reason) },
  };
  const echo = {
    path: '/echo',
    decode: withoutPrefix,
    async handle(bytes) {
      started.push(bytes.length);
      return { response: await handle(bytes) };
    },
    checksIn: checksACall > 1 ? () => checksACall : undefined,
    encode: withPrefix,
  };
  const listener = new GrpcListener(service, 2 ** 30, [echo, ...unaryMethods(service)]);
  return {
    listener,
    engine,
    check,
    draining: service.draining,
    faults,
    cuts,
    unanswered,
    /** The size of each message that `/echo` was given. */
    started,
    connect: (hello = HELLO) => connectTo(listener, hello),
    async tick(seconds = 1) {
      for (let second = 0; second < seconds; second++) {
        listener.http2.tick();
        await turn();
      }
    },
  };
}

export function decodeBlock(block) {
  const decoder = hpack.decompressor.create({ table: { maxSize: 4096 } });
  decoder.write(block);
  decoder.execute();
  const fields = {};
  for (let field = decoder.read(); field; field = decoder.read()) fields[field.name] = field.value;
  return fields;
}

/** The frames of one write. The server never splits a frame between two. */
export function* framesIn(bytes) {
  for (let at = 0; at < bytes.length; at += 9 + bytes.readUIntBE(at, 3)) {
    const payload = bytes.subarray(at + 9, at + 9 + bytes.readUIntBE(at, 3));
    yield { type: bytes[at + 3], flags: bytes[at + 4], id: bytes.readUInt32BE(at + 5), payload };
  }
}

function connectTo(listener, hello) {
  const frames = [];
  const byStream = new Map();
  let unread: (() => void) | undefined;
  let isDeaf = false;

  function take(bytes) {
    for (const frame of framesIn(bytes)) {
      frames.push(frame);
      if (!byStream.has(frame.id)) byStream.set(frame.id, []);
      byStream.get(frame.id).push(frame);
    }
  }
  const socket = new Duplex({
    read() {},
    write(chunk, _encoding, done) {
      const read = () => {
        take(chunk);
        done();
      };
      // Never at once, as with TLS.
      if (isDeaf) unread = read;
      else process.nextTick(read);
    },
  });
  onCleanUp(() => socket.destroy());
  const connection = listener.http2.serve(socket);
  socket.push(hello);
  const of = (id, type) => (byStream.get(id) ?? []).filter((frame) => frame.type === type);
  const bodyOf = (id) => Buffer.concat(of(id, FRAME.data).map(({ payload }) => payload));

  return {
    socket,
    connection,
    frames,
    of,
    bodyOf,
    /** Each chunk is one read. It resolves when the server has stopped writing. */
    async send(...chunks: Buffer[]) {
      for (const chunk of chunks) if (chunk.length > 0) socket.push(chunk);
      for (let quiet = 0, seen = -1; quiet < 4; seen = frames.length, await turn()) {
        quiet = seen === frames.length ? quiet + 1 : 0;
      }
    },
    stopReading() {
      isDeaf = true;
    },
    /** Takes one write of the server's; or with `all`, reads again from now on. */
    read({ all = false } = {}) {
      const read = unread;
      [unread, isDeaf] = [undefined, !all];
      read?.();
    },
    isClosed: () => socket.writableEnded || socket.destroyed,
    /** The first message that came back on a stream, so far. */
    echoOf: (id) => bodyOf(id).subarray(5),
    statusOf(id) {
      const last = of(id, FRAME.headers).find(({ flags }) => flags & FLAG.endStream);
      return last && Number(decodeBlock(last.payload)['grpc-status']);
    },
    resetOf: (id) => of(id, FRAME.reset)[0]?.payload.readUInt32BE(),
    /** The sum of the window updates for a stream, or for the connection. */
    allowedOn: (id) => of(id, FRAME.window).reduce((sum, { payload }) => sum + payload.readUInt32BE(), 0),
  };
}
