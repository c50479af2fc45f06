import type { Session } from './application.js';
import type { Field } from './hpack.js';
import { areTrailers, type RequestHead, toHead } from './message.js';
import { Outbox } from './outbox.js';
import { type Output, words } from './output.js';
import {
  FLOW_CONTROL_ERROR,
  FRAME,
  insist,
  MAX_STREAMS,
  MAX_UINT31,
  PROTOCOL_ERROR,
  REFUSED_STREAM,
  STREAM_CLOSED,
} from './protocol.js';
import { OpenStream, type StreamOwner } from './stream.js';
import { StreamTable } from './stream-table.js';

/** The streams of one connection, and which frames each may get. */
export class Streams implements StreamOwner {
  readonly output: Output;
  readonly outbox: Outbox;
  /** The highest stream that the client has opened. */
  lastId = 0;
  /** Later streams than this crossed our GOAWAY, and are passed over. */
  cutOff = MAX_UINT31;
  readonly #session: Session;
  readonly #onClosed: () => void;
  readonly #open = new StreamTable<OpenStream>();
  /** Frames that the client sent before it heard of our reset are no fault. Two sets, so that the older can be dropped. */
  #resetByUs = { newer: new Set<number>(), older: new Set<number>() };
  #haveWindowsChanged = false;
  #lastHead: RequestHead | undefined;

  constructor(session: Session, output: Output, onClosed: () => void) {
    this.#session = session;
    this.output = output;
    this.outbox = new Outbox(output);
    this.#onClosed = onClosed;
  }

  get count(): number {
    return this.#open.size;
  }

  /** Without `fields`, the headers were too large. */
  headers(id: number, fields: readonly Field[] | undefined, ends: boolean, mayRepeat: boolean): void {
    if (id <= this.lastId) return this.#trailers(id, fields, ends);
    insist(id % 2 === 1, PROTOCOL_ERROR, 'a client opens odd streams');
    this.lastId = id;
    if (id > this.cutOff) return;
    if (this.count >= MAX_STREAMS) return this.reset(id, REFUSED_STREAM);
    const head = fields && (fields === this.#lastHead?.fields ? this.#lastHead : toHead(fields, mayRepeat));
    this.#lastHead = mayRepeat ? head : undefined;
    if (fields && !head) return this.reset(id, PROTOCOL_ERROR);

    const stream = new OpenStream(id, this);
    stream.expectedBytes = head?.declaredLength;
    this.#open.add(stream);
    const answer = this.#session.begin(head, stream);
    if ('headers' in answer) {
      stream.isReceiving = !ends;
      return stream.respond(answer);
    }
    stream.handler = answer;
    if (ends) this.#end(stream);
  }

  /** `padding` counts against the stream's window, though the application never sees it. */
  data(id: number, bytes: Buffer, padding: number, ends: boolean): void {
    const stream = this.#known(id);
    if (!stream?.isReceiving) return void (this.#isPassedOver(id) || this.reset(id, STREAM_CLOSED));
    if (stream.expectedBytes !== undefined) stream.expectedBytes -= bytes.length;
    if (padding > 0 && !ends) stream.allow(padding);
    if (bytes.length > 0) stream.handler?.data(bytes);
    if (ends && !stream.isClosed) this.#end(stream);
  }

  windowUpdate(id: number, increment: number): void {
    if (id === 0) return this.outbox.windowUpdate(increment);
    const stream = this.#known(id);
    if (!stream) return;
    stream.windowChange += increment;
    if (increment === 0) this.reset(id, PROTOCOL_ERROR);
    else if (!this.#hasValidWindow(stream)) this.reset(id, FLOW_CONTROL_ERROR);
    else stream.resume();
  }

  setInitialWindow(size: number): void {
    insist(size <= MAX_UINT31, FLOW_CONTROL_ERROR, 'the window is too large');
    this.outbox.initialWindow = size;
    this.#haveWindowsChanged = true;
  }

  /** Visits the streams once for a whole read, however many SETTINGS frames it had. */
  afterRead(): void {
    if (!this.#haveWindowsChanged) return;
    this.#haveWindowsChanged = false;
    for (const stream of this.#open) {
      insist(this.#hasValidWindow(stream), FLOW_CONTROL_ERROR, 'the window is too large');
      stream.resume();
    }
  }

  cancel(id: number): void {
    const stream = this.#known(id);
    if (stream) this.forget(stream);
  }

  reset(id: number, code: number): void {
    this.output.frame(FRAME.reset, 0, id, words(code));
    const { newer } = this.#resetByUs;
    if (newer.add(id).size >= MAX_STREAMS) this.#resetByUs = { newer: new Set(), older: newer };
    this.cancel(id);
  }

  forget(stream: OpenStream): void {
    stream.isClosed = true;
    this.#open.delete(stream);
    this.outbox.drop(stream);
    stream.handler?.closed();
    this.#onClosed();
  }

  /** Takes no more streams. */
  retire(): void {
    this.cutOff = this.lastId;
    for (const { handler } of this.#open) handler?.connectionRetired?.();
  }

  forgetAll(): void {
    for (const stream of this.#open) this.forget(stream);
  }

  #known(id: number): OpenStream | undefined {
    insist(id <= this.lastId && id % 2 === 1, PROTOCOL_ERROR, 'a frame on a stream that was never opened');
    return this.#open.get(id);
  }

  #hasValidWindow({ windowChange }: OpenStream): boolean {
    return this.outbox.initialWindow + windowChange <= MAX_UINT31;
  }

  #isPassedOver(id: number): boolean {
    return id > this.cutOff || this.#resetByUs.newer.has(id) || this.#resetByUs.older.has(id);
  }

  #trailers(id: number, fields: readonly Field[] | undefined, ends: boolean): void {
    const stream = this.#known(id);
    if (this.#isPassedOver(id)) return;
    insist(stream?.isReceiving, STREAM_CLOSED, 'headers on a closed stream');
    if (ends && fields && areTrailers(fields)) this.#end(stream);
    else this.reset(id, PROTOCOL_ERROR);
  }

  #end(stream: OpenStream): void {
    stream.isReceiving = false;
    if ((stream.expectedBytes ?? 0) !== 0) return this.reset(stream.id, PROTOCOL_ERROR);
    stream.handler?.end();
    stream.settle();
  }
}
