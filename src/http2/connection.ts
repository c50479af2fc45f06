import type { Duplex } from 'node:stream';
import { HpackDecoder } from './hpack.js';
import { type FrameHandler, Input } from './input.js';
import type { Application } from './message.js';
import { Output, words } from './output.js';
import {
  ConnectionError,
  DEFAULT_WINDOW,
  ENHANCE_YOUR_CALM,
  FLAG,
  FRAME,
  FRAME_SIZE_ERROR,
  INTERNAL_ERROR,
  insist,
  MAX_CONTINUATIONS,
  MAX_FRAME_BYTES,
  MAX_HEADER_BYTES,
  MAX_STREAMS,
  MAX_UINT31,
  MAX_UNFINISHED_INPUT_BYTES,
  NO_ERROR,
  PROTOCOL_ERROR,
  SETTING,
} from './protocol.js';
import { Streams } from './streams.js';

/** Far above the largest body, so only the connection's window ever needs topping up. */
const RECEIVE_WINDOW = MAX_UNFINISHED_INPUT_BYTES;
const HANDSHAKE_MS = 10_000;
const FAREWELL_MS = 2000;
/** Above the longest that a reply is held. */
const MAX_DRAIN_MS = 330_000;

const OUR_SETTINGS = Buffer.concat(
  [
    [SETTING.maxStreams, MAX_STREAMS],
    [SETTING.initialWindow, RECEIVE_WINDOW],
    [SETTING.maxHeaderList, MAX_HEADER_BYTES],
  ].map((setting) => words(...setting).subarray(2)),
);

/** The server's side of one HTTP/2 connection. */
export class Connection {
  readonly #socket: Duplex;
  readonly #application: Application;
  readonly #output: Output;
  readonly #streams: Streams;
  readonly #hpack = new HpackDecoder();
  /** A header block that is still arriving. */
  #continued: { readonly id: number; readonly ends: boolean; readonly pieces: Buffer[]; length: number } | undefined;
  #unacknowledgedBytes = 0;
  #state: 'open' | 'warned' | 'finishing' | 'closed' = 'open';
  #timer: NodeJS.Timeout | undefined;

  constructor(socket: Duplex, application: Application) {
    this.#socket = socket;
    this.#application = application;
    this.#output = new Output(socket);
    this.#streams = new Streams(application, this.#output, this.#guarded);
    const input = new Input(this.#frame);
    socket.on('data', (chunk: Buffer) => this.#guarded(() => input.push(chunk)));
    socket.on('error', () => socket.destroy());
    socket.on('close', () => {
      this.#state = 'closed';
      clearTimeout(this.#timer);
    });
    this.#output.frame(FRAME.settings, 0, 0, OUR_SETTINGS);
    this.#output.frame(FRAME.window, 0, 0, words(RECEIVE_WINDOW - DEFAULT_WINDOW));
    this.#after(HANDSHAKE_MS, () => this.#streams.peerKnowsBounds || this.#fail(PROTOCOL_ERROR, 'no handshake'));
  }

  /** Asks the peer to leave. What it sends before it has heard, as the answer to a PING shows, is still served. */
  drain(): void {
    if (this.#state !== 'open') return;
    this.#state = 'warned';
    this.#output.frame(FRAME.goAway, 0, 0, words(MAX_UINT31, NO_ERROR));
    this.#output.frame(FRAME.ping, 0, 0, words(0, 0));
    this.#after(FAREWELL_MS, () => this.#guarded(() => this.#finish()));
  }

  readonly #guarded = (work: () => void): void => {
    if (this.#state === 'closed') return;
    try {
      work();
      if (this.#state === 'finishing' && this.#streams.count === 0) this.#close();
    } catch (error) {
      if (error instanceof ConnectionError) return this.#fail(error.code, error.message);
      this.#application.reportFault(error as Error);
      this.#fail(INTERNAL_ERROR, '');
    }
  };

  readonly #frame: FrameHandler = (type, flags, id, bytes, start, end) => {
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
        if (flags & FLAG.endHeaders) return this.#streams.headers(id, this.#hpack.decode(bytes, first, last), ends);
        this.#continued = { id, ends, pieces: [], length: 0 };
        return this.#continue(bytes.subarray(first, last), false);
      case FRAME.continuation:
        return this.#continue(bytes.subarray(first, last), (flags & FLAG.endHeaders) !== 0);
      case FRAME.data:
        this.#acknowledge(end - start);
        return this.#streams.data(id, bytes.subarray(first, last), ends);
      case FRAME.window:
        return this.#streams.windowUpdate(id, uint31At(bytes, start));
      case FRAME.reset:
        return this.#streams.cancel(id);
      case FRAME.settings:
        return this.#settings(bytes.subarray(start, end), (flags & FLAG.ack) !== 0);
      case FRAME.ping:
        return flags & FLAG.ack
          ? this.#finish()
          : this.#output.control(FRAME.ping, FLAG.ack, 0, bytes.subarray(start, end));
      case FRAME.goAway:
        return insist(end - start >= 8, FRAME_SIZE_ERROR, 'a frame is too short');
      default:
        return insist(type !== FRAME.push, PROTOCOL_ERROR, 'a client cannot push');
    }
  };

  #continue(piece: Buffer, complete: boolean): void {
    const block = this.#continued!;
    block.length += piece.length;
    insist(
      block.pieces.push(piece) <= MAX_CONTINUATIONS && block.length <= MAX_HEADER_BYTES,
      ENHANCE_YOUR_CALM,
      'the headers are too large',
    );
    if (!complete) return;
    this.#continued = undefined;
    this.#streams.headers(block.id, this.#hpack.decode(Buffer.concat(block.pieces), 0, block.length), block.ends);
  }

  #acknowledge(length: number): void {
    this.#unacknowledgedBytes += length;
    if (this.#unacknowledgedBytes < RECEIVE_WINDOW / 2) return;
    this.#output.control(FRAME.window, 0, 0, words(this.#unacknowledgedBytes));
    this.#unacknowledgedBytes = 0;
  }

  #settings(payload: Buffer, isAck: boolean): void {
    insist(isAck ? payload.length === 0 : payload.length % 6 === 0, FRAME_SIZE_ERROR, 'a frame has the wrong size');
    insist(payload.length <= 32 * 6, ENHANCE_YOUR_CALM, 'too many settings');
    if (isAck) this.#streams.peerKnowsBounds = true;
    let initialWindow: number | undefined;
    for (let at = 0; at < payload.length; at += 6) {
      const [setting, value] = [payload.readUInt16BE(at), payload.readUInt32BE(at + 2)];
      insist(setting !== SETTING.enablePush || value <= 1, PROTOCOL_ERROR, 'a bad push setting');
      insist(
        setting !== SETTING.maxFrame || (value >= MAX_FRAME_BYTES && value < 2 ** 24),
        PROTOCOL_ERROR,
        'a bad frame size',
      );
      if (setting === SETTING.initialWindow) initialWindow = value;
    }
    if (!isAck) this.#output.control(FRAME.settings, FLAG.ack, 0, words());
    if (initialWindow !== undefined) this.#streams.setInitialWindow(initialWindow);
  }

  #finish(): void {
    if (this.#state !== 'warned') return;
    this.#state = 'finishing';
    this.#streams.cutOff = this.#streams.lastId;
    this.#output.frame(FRAME.goAway, 0, 0, words(this.#streams.cutOff, NO_ERROR));
    this.#after(MAX_DRAIN_MS, () => this.#close());
  }

  #fail(code: number, reason: string): void {
    const { lastId, cutOff } = this.#streams;
    this.#output.frame(FRAME.goAway, 0, 0, Buffer.concat([words(Math.min(lastId, cutOff), code), Buffer.from(reason)]));
    this.#close();
  }

  /** Input is still read and dropped for a moment: closing on unread bytes would make the peer lose our last frames. */
  #close(): void {
    this.#state = 'closed';
    this.#output.flush();
    this.#socket.end();
    this.#after(FAREWELL_MS, () => this.#socket.destroy());
  }

  #after(delayMs: number, action: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(action, delayMs).unref();
  }
}

const uint31At = (bytes: Buffer, at: number): number => bytes.readUInt32BE(at) & MAX_UINT31;
