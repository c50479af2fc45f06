import { Duplex } from 'node:stream';
import { fastCalls } from '../../src/api/grpc/fast-calls.js';
import { Connection } from '../../src/http2/connection.js';
import { encodeFields } from '../../src/http2/hpack.js';
import { words } from '../../src/http2/output.js';
import { FLAG, FRAME, PREFACE } from '../../src/http2/protocol.js';

export const frame = (type, flags, id, payload: Uint8Array = words()) =>
  Buffer.concat([words(payload.length * 256 + type), Buffer.of(flags), words(id), payload]);

export const HELLO = Buffer.concat([PREFACE, frame(FRAME.settings, 0, 0), frame(FRAME.settings, FLAG.ack, 0)]);

export const callFields = (more = {}) =>
  encodeFields({
    ':method': 'POST',
    ':scheme': 'http',
    ':path': '/echo',
    ':authority': 'outbound|8081||a/b',
    'content-type': 'application/grpc',
    ...more,
  });

export const grpcMessage = (bytes) => Buffer.concat([Buffer.of(0), words(bytes.length), bytes]);
export const opening = (id, more?) => frame(FRAME.headers, FLAG.endHeaders, id, callFields(more));
export const call = (id, bytes, more?) =>
  Buffer.concat([opening(id, more), frame(FRAME.data, FLAG.endStream, id, grpcMessage(bytes))]);

/** The fast port's server on a socket in memory, with one method that echoes. With `deaf`, nothing reads its output. */
export function echoConnection({ deaf = false, handle = async (bytes) => bytes } = {}) {
  const written: Buffer[] = [];
  const faults: Error[] = [];
  const socket = new Duplex({
    read() {},
    write(chunk, _encoding, done) {
      written.push(chunk);
      if (!deaf) done();
    },
  });
  const method = { path: '/echo', decode: (bytes) => bytes, handle, encode: (bytes) => bytes };
  const connection = new Connection(
    socket,
    fastCalls([method], { guard: undefined, reportFault: (error) => faults.push(error) }),
  );

  function frames() {
    const bytes = Buffer.concat(written);
    const all = [];
    for (let at = 0; at < bytes.length; at += 9 + bytes.readUIntBE(at, 3)) {
      all.push({
        type: bytes[at + 3],
        flags: bytes[at + 4],
        id: bytes.readUInt32BE(at + 5),
        payload: bytes.subarray(at + 9, at + 9 + bytes.readUIntBE(at, 3)),
      });
    }
    return all;
  }
  return {
    connection,
    faults,
    frames,
    async send(...chunks: Buffer[]) {
      for (const chunk of chunks) socket.emit('data', chunk);
      await new Promise(setImmediate);
    },
    closed: () => socket.writableEnded,
    destroy: () => socket.destroy(),
    /** The message that came back on a stream so far. */
    echoOf: (id) =>
      Buffer.concat(
        frames()
          .filter((one) => one.id === id && one.type === FRAME.data)
          .map(({ payload }) => payload),
      ).subarray(5),
    farewell: () =>
      frames()
        .findLast(({ type }) => type === FRAME.goAway)
        ?.payload.subarray(8)
        .toString(),
  };
}
