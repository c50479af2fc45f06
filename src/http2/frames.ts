import { HpackDecoder } from './hpack.js';
import type { FrameHandler } from './input.js';
import {
  ENHANCE_YOUR_CALM,
  FLAG,
  FRAME,
  FRAME_SIZE_ERROR,
  insist,
  MAX_FRAME_BYTES,
  MAX_HEADER_BLOCK_BYTES,
  MAX_UINT31,
  NO_BYTES,
  PROTOCOL_ERROR,
  SETTING,
} from './protocol.js';
import type { Streams } from './streams.js';

const MAX_PIECES = 1024;

/** The frames that concern the connection as a whole. */
export interface ConnectionEvents {
  greeted(): void;
  pingAnswered(): void;
  /** This much of the connection's window was used. */
  windowUsed(bytes: number): void;
}

/** A header block that is still arriving. */
interface Continued {
  readonly id: number;
  readonly ends: boolean;
  readonly pieces: Buffer[];
  size: number;
}

const uint31At = (bytes: Buffer, at: number): number => bytes.readUInt32BE(at) & MAX_UINT31;

/** Reads the payload of each frame, and passes its meaning on. */
export class FrameReader {
  readonly #streams: Streams;
  readonly #events: ConnectionEvents;
  readonly #hpack = new HpackDecoder();
  #continued: Continued | undefined;

  constructor(streams: Streams, events: ConnectionEvents) {
    this.#streams = streams;
    this.#events = events;
  }

  get bufferedBytes(): number {
    return this.#continued?.size ?? 0;
  }

  readonly read: FrameHandler = (type, flags, id, bytes, start, end) => {
    insist(
      this.#continued ? type === FRAME.continuation && id === this.#continued.id : type !== FRAME.continuation,
      PROTOCOL_ERROR,
      'a header block is broken up',
    );
    const ends = (flags & FLAG.endStream) !== 0;
    const padded = type <= FRAME.headers && (flags & FLAG.padded) !== 0;
    const prioritized = type === FRAME.headers && (flags & FLAG.priority) !== 0;
    const first = start + Number(padded) + (prioritized ? 5 : 0);
    insist(first <= end, FRAME_SIZE_ERROR, 'a frame is too short');
    const last = padded ? end - bytes[start]! : end;
    insist(first <= last, PROTOCOL_ERROR, 'the padding is longer than the frame');
    if (prioritized || type === FRAME.priority) {
      insist(uint31At(bytes, prioritized ? first - 5 : first) !== id, PROTOCOL_ERROR, 'a stream depends on itself');
    }

    switch (type) {
      case FRAME.headers:
        if (flags & FLAG.endHeaders) return this.#headers(id, bytes, first, last, ends);
        this.#continued = { id, ends, pieces: [], size: 0 };
        return this.#continue(bytes.subarray(first, last), false);
      case FRAME.continuation:
        return this.#continue(bytes.subarray(first, last), (flags & FLAG.endHeaders) !== 0);
      case FRAME.data:
        this.#events.windowUsed(end - start);
        return this.#streams.data(id, bytes.subarray(first, last), end - start - (last - first), ends);
      case FRAME.window:
        return this.#streams.windowUpdate(id, uint31At(bytes, start));
      case FRAME.reset:
        return this.#streams.cancel(id);
      case FRAME.settings:
        return this.#settings(bytes.subarray(start, end), (flags & FLAG.ack) !== 0);
      case FRAME.ping:
        return flags & FLAG.ack
          ? this.#events.pingAnswered()
          : this.#streams.output.frame(FRAME.ping, FLAG.ack, 0, bytes.subarray(start, end));
      case FRAME.goAway:
        return insist(end - start >= 8, FRAME_SIZE_ERROR, 'a frame is too short');
      default:
        return insist(type !== FRAME.push, PROTOCOL_ERROR, 'a client cannot push');
    }
  };

  #headers(id: number, bytes: Buffer, start: number, end: number, ends: boolean): void {
    const fields = this.#hpack.decode(bytes, start, end);
    this.#streams.headers(id, fields, ends, fields === this.#hpack.repeatable);
  }

  #continue(piece: Buffer, isComplete: boolean): void {
    const continued = this.#continued!;
    continued.size += piece.length;
    insist(
      continued.pieces.push(Buffer.from(piece)) <= MAX_PIECES && continued.size <= MAX_HEADER_BLOCK_BYTES,
      ENHANCE_YOUR_CALM,
      'the headers are too large',
    );
    if (!isComplete) return;
    this.#continued = undefined;
    const block = Buffer.concat(continued.pieces);
    this.#headers(continued.id, block, 0, block.length, continued.ends);
  }

  #settings(payload: Buffer, isAck: boolean): void {
    insist(isAck ? payload.length === 0 : payload.length % 6 === 0, FRAME_SIZE_ERROR, 'a frame has the wrong size');
    if (isAck) return;
    for (let at = 0; at < payload.length; at += 6) {
      const [setting, value] = [payload.readUInt16BE(at), payload.readUInt32BE(at + 2)];
      insist(setting !== SETTING.enablePush || value <= 1, PROTOCOL_ERROR, 'a bad push setting');
      insist(
        setting !== SETTING.maxFrame || (value >= MAX_FRAME_BYTES && value < 2 ** 24),
        PROTOCOL_ERROR,
        'a bad frame size',
      );
      if (setting === SETTING.initialWindow) this.#streams.setInitialWindow(value);
    }
    this.#streams.output.frame(FRAME.settings, FLAG.ack, 0, NO_BYTES);
    this.#events.greeted();
  }
}
