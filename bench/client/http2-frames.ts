// As much of RFC 9113 and RFC 7541 as a load client needs.

export const PREFACE = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
export const FRAME_HEADER_BYTES = 9;
export const DEFAULT_WINDOW = 65_535;

export const TYPE = { DATA: 0, HEADERS: 1, RST_STREAM: 3, SETTINGS: 4, PING: 6, GOAWAY: 7, WINDOW_UPDATE: 8 } as const;
export const FLAG = { END_STREAM: 1, ACK: 1, END_HEADERS: 4, PADDED: 8 } as const;
export const SETTING = { HEADER_TABLE_SIZE: 1, MAX_CONCURRENT_STREAMS: 3, INITIAL_WINDOW_SIZE: 4 } as const;

const FIRST_DYNAMIC_INDEX = 62;

/** Gives the offset after the frame. */
export function writeFrame(to: Buffer, at: number, type: number, flags: number, stream: number, payload: Buffer) {
  to.writeUInt32BE((payload.length << 8) | type, at);
  to[at + 4] = flags;
  to.writeUInt32BE(stream, at + 5);
  to.set(payload, at + FRAME_HEADER_BYTES);
  return at + FRAME_HEADER_BYTES + payload.length;
}

export function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}

/**
 * As from Envoy, the first call puts its headers in the server's table, and later calls name them by index.
 * Names and values must be shorter than 127 bytes.
 */
export function headerBlocks(headers: Record<string, string>): { first: Buffer; later: Buffer } {
  const literal = (text: string) => [text.length, ...Buffer.from(text)];
  const entries = Object.entries(headers);
  return {
    first: Buffer.from(entries.flatMap(([name, value]) => [0x40, ...literal(name), ...literal(value)])),
    later: Buffer.from(entries.map((_, position) => 0x80 | (FIRST_DYNAMIC_INDEX + entries.length - 1 - position))),
  };
}

/** The payload is `bytes` from `start` to `end`: a slice for each frame would cost more than reading it. */
export type OnFrame = (type: number, flags: number, stream: number, bytes: Buffer, start: number, end: number) => void;

/** Cuts a connection's bytes into frames. */
export function frameReader(onFrame: OnFrame): (chunk: Buffer, length: number) => void {
  let unfinished: Buffer | undefined;
  return (chunk, chunkLength) => {
    const bytes = unfinished ? Buffer.concat([unfinished, chunk.subarray(0, chunkLength)]) : chunk;
    const length = unfinished ? bytes.length : chunkLength;
    let at = 0;
    while (at + FRAME_HEADER_BYTES <= length) {
      const start = at + FRAME_HEADER_BYTES;
      const end = start + bytes.readUIntBE(at, 3);
      if (end > length) break;
      onFrame(bytes[at + 3]!, bytes[at + 4]!, bytes.readUInt32BE(at + 5), bytes, start, end);
      at = end;
    }
    unfinished = at < length ? Buffer.from(bytes.subarray(at, length)) : undefined;
  };
}
