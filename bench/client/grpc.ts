import { type Address, type Client, IN_FLIGHT, type Listener, openSocket, type Verdict } from './client.js';
import {
  DEFAULT_WINDOW,
  FLAG,
  frameReader,
  headerBlocks,
  PREFACE,
  SETTING,
  TYPE,
  uint32,
  writeFrame,
} from './http2-frames.js';

const HEADERS = headerBlocks({
  ':method': 'POST',
  ':scheme': 'http',
  ':path': '/envoy.service.ratelimit.v3.RateLimitService/ShouldRateLimit',
  ':authority': 'bench',
  'content-type': 'application/grpc',
  'grpc-timeout': '10S',
  te: 'trailers',
});

// Requests and replies are far smaller than a stream's window, so only the connection's needs counting.
const LEAST_SETTINGS: Record<number, number> = {
  [SETTING.HEADER_TABLE_SIZE]: 1024,
  [SETTING.MAX_CONCURRENT_STREAMS]: IN_FLIGHT,
  [SETTING.INITIAL_WINDOW_SIZE]: 1024,
};
const RECEIVE_WINDOW = 16 * 1024 * 1024;
const EMPTY = Buffer.alloc(0);

// A reply starts with gRPC's five-byte prefix, then the tag and value of `overall_code`.
const OVERALL_CODE_AT = 6;
const VERDICTS: Record<number, Verdict> = { 1: 'allowed', 2: 'denied' };

interface Call {
  request: Buffer;
  startedAtMs: number;
  receivedBytes: number;
  overallCode: number;
}

/** ShouldRateLimit over one connection, as from one Envoy worker. Headers go unread: a failed call has no message. */
export async function connectGrpc(address: Address, listener: Listener): Promise<Client> {
  const unsent: Call[] = [];
  const open = new Map<number, Call>();
  const output = Buffer.allocUnsafe(256 * 1024);
  let outputLength = 0;
  let nextStream = 1;
  let sendWindow = DEFAULT_WINDOW;
  let unreturnedWindow = 0;

  // Whatever one read or one timer gives rise to leaves in one write.
  function queueFrame(type: number, flags: number, stream: number, payload: Buffer): void {
    if (outputLength === 0) queueMicrotask(flush);
    outputLength = writeFrame(output, outputLength, type, flags, stream, payload);
  }

  function flush(): void {
    socket.write(Buffer.from(output.subarray(0, outputLength)));
    outputLength = 0;
  }

  function sendWhatFits(): void {
    while (unsent.length > 0 && unsent[0]!.request.length <= sendWindow) {
      const call = unsent.shift()!;
      queueFrame(TYPE.HEADERS, FLAG.END_HEADERS, nextStream, nextStream === 1 ? HEADERS.first : HEADERS.later);
      queueFrame(TYPE.DATA, FLAG.END_STREAM, nextStream, call.request);
      open.set(nextStream, call);
      sendWindow -= call.request.length;
      nextStream += 2;
    }
  }

  function readData(call: Call, flags: number, bytes: Buffer, start: number, end: number): void {
    unreturnedWindow += end - start;
    if (unreturnedWindow > RECEIVE_WINDOW / 2) {
      queueFrame(TYPE.WINDOW_UPDATE, 0, 0, uint32(unreturnedWindow));
      unreturnedWindow = 0;
    }
    if (flags & FLAG.PADDED) end -= bytes[start++]!;
    const codeAt = start + OVERALL_CODE_AT - call.receivedBytes;
    if (codeAt >= start && codeAt < end) call.overallCode = bytes[codeAt]!;
    call.receivedBytes += end - start;
  }

  function finish(stream: number): void {
    const { overallCode, startedAtMs } = open.get(stream)!;
    const verdict = VERDICTS[overallCode];
    if (!verdict) throw new Error('a gRPC call ended without a verdict');
    open.delete(stream);
    listener.replied(verdict, startedAtMs);
  }

  function acceptSettings(settings: Buffer): void {
    for (let at = 0; at < settings.length; at += 6) {
      const [id, value] = [settings.readUInt16BE(at), settings.readUInt32BE(at + 2)];
      if (value < (LEAST_SETTINGS[id] ?? 0)) throw new Error(`the server's HTTP/2 setting ${id} is only ${value}`);
    }
    queueFrame(TYPE.SETTINGS, FLAG.ACK, 0, EMPTY);
  }

  const read = frameReader((type, flags, stream, bytes, start, end) => {
    if (type === TYPE.DATA || type === TYPE.HEADERS) {
      if (type === TYPE.DATA) readData(open.get(stream)!, flags, bytes, start, end);
      if (flags & FLAG.END_STREAM) finish(stream);
    } else if (type === TYPE.WINDOW_UPDATE && stream === 0) {
      sendWindow += bytes.readUInt32BE(start);
      sendWhatFits();
    } else if (type === TYPE.SETTINGS && !(flags & FLAG.ACK)) {
      acceptSettings(bytes.subarray(start, end));
    } else if (type === TYPE.PING && !(flags & FLAG.ACK)) {
      queueFrame(TYPE.PING, FLAG.ACK, 0, bytes.subarray(start, end));
    } else if (type === TYPE.RST_STREAM && open.has(stream)) {
      throw new Error(`the server reset a stream with code ${bytes.readUInt32BE(start)}`);
    } else if (type === TYPE.GOAWAY) {
      throw new Error(`the server sent GOAWAY with code ${bytes.readUInt32BE(start + 4)}`);
    }
  });

  const socket = await openSocket(address, read, listener.failed);
  socket.write(PREFACE);
  queueFrame(TYPE.SETTINGS, 0, 0, EMPTY);
  queueFrame(TYPE.WINDOW_UPDATE, 0, 0, uint32(RECEIVE_WINDOW - DEFAULT_WINDOW));

  return {
    send(request, startedAtMs) {
      unsent.push({ request, startedAtMs, receivedBytes: 0, overallCode: 0 });
      sendWhatFits();
    },
    close: () => socket.destroy(),
  };
}
