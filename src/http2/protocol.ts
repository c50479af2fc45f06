// The numbers of RFC 9113, and this server's bounds. docs/performance.md lists the bounds.

export const PREFACE: Buffer = Buffer.from('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
export const FRAME_HEADER_BYTES = 9;
export const MAX_FRAME_BYTES = 16_384;
export const DEFAULT_WINDOW = 65_535;
export const MAX_UINT31 = 2 ** 31 - 1;

export const FRAME = {
  data: 0,
  headers: 1,
  priority: 2,
  reset: 3,
  settings: 4,
  push: 5,
  ping: 6,
  goAway: 7,
  window: 8,
  continuation: 9,
} as const;
export const FLAG = { endStream: 1, ack: 1, endHeaders: 4, padded: 8, priority: 32 } as const;
export const SETTING = { enablePush: 2, maxStreams: 3, initialWindow: 4, maxFrame: 5, maxHeaderList: 6 } as const;

export const NO_ERROR = 0;
export const PROTOCOL_ERROR = 1;
export const INTERNAL_ERROR = 2;
export const FLOW_CONTROL_ERROR = 3;
export const STREAM_CLOSED = 5;
export const FRAME_SIZE_ERROR = 6;
export const REFUSED_STREAM = 7;
export const COMPRESSION_ERROR = 9;
export const ENHANCE_YOUR_CALM = 11;

export const MAX_HEADER_BYTES = 64 * 1024;
export const MAX_CONTINUATIONS = 64;
export const MAX_STREAMS = 1024;
export const MAX_RESETS_A_SECOND = 2 * MAX_STREAMS;
export const MAX_PENDING_CONTROL_FRAMES = 2 * MAX_STREAMS;
export const MAX_UNREAD_OUTPUT_BYTES = 8 * 2 ** 20;
export const MAX_UNFINISHED_INPUT_BYTES = 16 * 2 ** 20;

/** Ends the connection, with a GOAWAY that has this code. */
export class ConnectionError extends Error {
  readonly code: number;

  constructor(code: number, message: string) {
    super(message);
    this.code = code;
  }
}

export function insist(holds: unknown, code: number, message: string): asserts holds {
  if (!holds) throw new ConnectionError(code, message);
}
