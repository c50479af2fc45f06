import type { Field } from './hpack.js';
import { type Application, areTrailers, type BodyHandler, fieldValue, type Response, toHead } from './message.js';
import { type Output, words } from './output.js';
import {
  DEFAULT_WINDOW,
  ENHANCE_YOUR_CALM,
  FLAG,
  FLOW_CONTROL_ERROR,
  FRAME,
  insist,
  MAX_FRAME_BYTES,
  MAX_RESETS_A_SECOND,
  MAX_STREAMS,
  MAX_UINT31,
  MAX_UNFINISHED_INPUT_BYTES,
  MAX_UNREAD_OUTPUT_BYTES,
  NO_ERROR,
  PROTOCOL_ERROR,
  REFUSED_STREAM,
  STREAM_CLOSED,
} from './protocol.js';

const EMPTY = Buffer.alloc(0);
/** Opens the first header block: our replies use no dynamic table, so no limit of the peer's can be broken. */
const NO_TABLE = Buffer.of(0x20);

interface Stream {
  readonly id: number;
  readonly declaredLength: string | undefined;
  /** Absent once the request is whole, or was answered early. */
  handler: BodyHandler | undefined;
  /** The peer may still send on it. */
  open: boolean;
  /** The first `received` bytes are the request's body so far. */
  body: Buffer;
  received: number;
  /** What we may send, and what waits for more. */
  window: number;
  unsent: Buffer | undefined;
  trailers: Buffer | undefined;
}

/** The requests of one connection, from their headers to their replies. */
export class Streams {
  /** The highest stream that the peer has opened. */
  lastId = 0;
  /** Later streams than this crossed our GOAWAY, and are passed over. */
  cutOff = MAX_UINT31;
  /** Until the peer has acknowledged our settings, it cannot know how many streams it may open. */
  peerKnowsBounds = false;
  readonly #application: Application;
  readonly #output: Output;
  /** Runs work that does not come from a frame, and ends the connection if it throws. */
  readonly #guarded: (work: () => void) => void;
  readonly #streams = new Map<number, Stream>();
  readonly #blocked = new Set<Stream>();
  /** Frames that the peer sent before it heard of our reset are no fault. */
  readonly #resetByUs = new Set<number>();
  #window = DEFAULT_WINDOW;
  #initialWindow = DEFAULT_WINDOW;
  #unsentBytes = 0;
  #unfinishedBytes = 0;
  #resets = { since: 0, count: 0 };
  #hasReplied = false;

  constructor(application: Application, output: Output, guarded: (work: () => void) => void) {
    this.#application = application;
    this.#output = output;
    this.#guarded = guarded;
  }

  get count(): number {
    return this.#streams.size;
  }

  headers(id: number, fields: Field[], ends: boolean): void {
    if (id <= this.lastId) return this.#trailers(id, fields, ends);
    insist(id % 2 === 1, PROTOCOL_ERROR, 'a client opens odd streams');
    this.lastId = id;
    if (id > this.cutOff) return;
    if (this.count >= MAX_STREAMS) {
      insist(!this.peerKnowsBounds, ENHANCE_YOUR_CALM, 'too many streams');
      return this.reset(id, REFUSED_STREAM);
    }
    const head = toHead(fields);
    if (!head) return this.reset(id, PROTOCOL_ERROR);
    const answer = this.#application.begin(head);
    const stream: Stream = {
      id,
      declaredLength: fieldValue(fields, 'content-length'),
      handler: typeof answer === 'function' ? answer : undefined,
      open: true,
      body: EMPTY,
      received: 0,
      window: this.#initialWindow,
      unsent: undefined,
      trailers: undefined,
    };
    this.#streams.set(id, stream);
    if (ends) this.#end(stream);
    if (typeof answer !== 'function') this.#respond(stream, answer);
  }

  data(id: number, bytes: Buffer, ends: boolean): void {
    const stream = this.#known(id);
    if (!stream?.open) return void (this.#isPassedOver(id) || this.reset(id, STREAM_CLOSED));
    if (stream.handler && stream.received + bytes.length > this.#application.maxBodyBytes) {
      this.#dropBody(stream);
      stream.open = !ends;
      return this.#respond(stream, this.#application.tooLarge);
    }
    if (stream.handler) this.#append(stream, bytes, ends);
    if (ends) this.#end(stream);
  }

  windowUpdate(id: number, increment: number): void {
    if (id === 0) {
      insist(increment > 0, PROTOCOL_ERROR, 'an empty window update');
      this.#window += increment;
      insist(this.#window <= MAX_UINT31, FLOW_CONTROL_ERROR, 'the window is too large');
      return this.#unblock();
    }
    const stream = this.#known(id);
    if (!stream) return;
    stream.window += increment;
    if (increment === 0 || stream.window > MAX_UINT31)
      this.reset(id, increment === 0 ? PROTOCOL_ERROR : FLOW_CONTROL_ERROR);
    else if (stream.unsent) this.#send(stream);
  }

  setInitialWindow(size: number): void {
    insist(size <= MAX_UINT31, FLOW_CONTROL_ERROR, 'the window is too large');
    for (const stream of this.#streams.values()) {
      stream.window += size - this.#initialWindow;
      insist(stream.window <= MAX_UINT31, FLOW_CONTROL_ERROR, 'the window is too large');
    }
    this.#initialWindow = size;
    this.#unblock();
  }

  /** The check, if it has begun, still counts; only its reply is dropped. */
  cancel(id: number): void {
    const now = performance.now();
    if (now - this.#resets.since > 1000) this.#resets = { since: now, count: 0 };
    insist(++this.#resets.count <= MAX_RESETS_A_SECOND, ENHANCE_YOUR_CALM, 'too many resets');
    this.#forget(this.#known(id));
  }

  reset(id: number, code: number): void {
    this.#output.control(FRAME.reset, 0, id, words(code));
    if (code !== NO_ERROR) this.cancel(id);
    this.#resetByUs.add(id);
    if (this.#resetByUs.size > MAX_STREAMS) this.#resetByUs.delete(this.#resetByUs.values().next().value!);
  }

  #known(id: number): Stream | undefined {
    insist(id <= this.lastId && id % 2 === 1, PROTOCOL_ERROR, 'a frame on a stream that was never opened');
    return this.#streams.get(id);
  }

  #isPassedOver(id: number): boolean {
    return id > this.cutOff || this.#resetByUs.has(id);
  }

  #trailers(id: number, fields: Field[], ends: boolean): void {
    const stream = this.#known(id);
    if (this.#isPassedOver(id)) return;
    insist(stream?.open, STREAM_CLOSED, 'headers on a closed stream');
    if (ends && areTrailers(fields)) this.#end(stream);
    else this.reset(id, PROTOCOL_ERROR);
  }

  /** A body that arrives whole is not copied. One in pieces is, so that a small piece cannot pin a large read. */
  #append(stream: Stream, bytes: Buffer, ends: boolean): void {
    const { body, received } = stream;
    const needed = received + bytes.length;
    if (received === 0 && ends) stream.body = bytes;
    else {
      if (needed > body.length)
        stream.body = Buffer.concat([body.subarray(0, received)], received === 0 ? needed : 2 * needed);
      stream.body.set(bytes, received);
    }
    stream.received = needed;
    this.#unfinishedBytes += bytes.length;
    insist(this.#unfinishedBytes <= MAX_UNFINISHED_INPUT_BYTES, ENHANCE_YOUR_CALM, 'too many unfinished requests');
  }

  #dropBody(stream: Stream): void {
    this.#unfinishedBytes -= stream.received;
    stream.handler = undefined;
    stream.body = EMPTY;
    stream.received = 0;
  }

  #end(stream: Stream): void {
    const { handler, body, received, declaredLength } = stream;
    stream.open = false;
    if (!handler) return;
    this.#dropBody(stream);
    if (declaredLength !== undefined && Number(declaredLength) !== received)
      return this.reset(stream.id, PROTOCOL_ERROR);
    handler(body.length === received ? body : body.subarray(0, received)).then((response) =>
      this.#guarded(() => this.#respond(stream, response)),
    );
  }

  #respond(stream: Stream, { headers, body, trailers }: Response): void {
    if (!this.#streams.has(stream.id)) return;
    const block = this.#hasReplied ? headers : Buffer.concat([NO_TABLE, headers]);
    this.#hasReplied = true;
    this.#output.frame(FRAME.headers, FLAG.endHeaders | (body ? 0 : FLAG.endStream), stream.id, block);
    stream.unsent = body;
    stream.trailers = trailers;
    this.#unsentBytes += body?.length ?? 0;
    this.#send(stream);
    insist(
      this.#output.unread + this.#unsentBytes <= MAX_UNREAD_OUTPUT_BYTES,
      ENHANCE_YOUR_CALM,
      'the replies are not being read',
    );
  }

  #send(stream: Stream): void {
    while (stream.unsent) {
      const { unsent } = stream;
      const length = Math.min(unsent.length, stream.window, this.#window, MAX_FRAME_BYTES);
      if (length <= 0) return void this.#blocked.add(stream);
      const last = length === unsent.length;
      this.#output.frame(
        FRAME.data,
        last && !stream.trailers ? FLAG.endStream : 0,
        stream.id,
        last ? unsent : unsent.subarray(0, length),
      );
      stream.unsent = last ? undefined : unsent.subarray(length);
      stream.window -= length;
      this.#window -= length;
      this.#unsentBytes -= length;
    }
    if (stream.trailers)
      this.#output.frame(FRAME.headers, FLAG.endHeaders | FLAG.endStream, stream.id, stream.trailers);
    // It was answered early, so the peer can stop sending.
    if (stream.open) this.reset(stream.id, NO_ERROR);
    this.#forget(stream);
  }

  #unblock(): void {
    for (const stream of this.#blocked) if (this.#window > 0) this.#send(stream);
  }

  #forget(stream: Stream | undefined): void {
    if (!stream) return;
    this.#dropBody(stream);
    this.#unsentBytes -= stream.unsent?.length ?? 0;
    this.#streams.delete(stream.id);
    if (this.#blocked.size > 0) this.#blocked.delete(stream);
  }
}
