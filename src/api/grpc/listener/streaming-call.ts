import { type ClientHttp2Stream, constants, type IncomingHttpHeaders } from 'node:http2';
import { unescape as percentDecode } from 'node:querystring';
import type { Stream } from '../../../http2/application.js';
import { STREAM_WINDOW } from '../../../http2/protocol.js';
import type { StreamingMethod } from '../streams.js';
import { CALL_BYTES, Call, type CallHeaders } from './call.js';
import type { Client } from './client.js';
import { unpack } from './messages.js';
import { HEADERS, MAX_QUERY_BYTES, STATUS, Status } from './replies.js';

/** How far the client may run ahead of grpc-js, unless one message is larger. */
const WINDOW = 256 * 1024;
/** On a retired connection, a stream has this long to end by itself; and as long again to hear that it was ended. */
const RETIREMENT_MS = 1000;

function statusIn({ 'grpc-status': code, 'grpc-message': message = '' }: IncomingHttpHeaders): Status | undefined {
  return code === undefined ? undefined : new Status(Number(code), percentDecode(`${message}`));
}

/** Passes a streaming call to grpc-js and back. Each side gets more only when the other has taken the last. */
export class StreamingCall extends Call {
  readonly kind = 'single';
  readonly #method: StreamingMethod;
  #inner: ClientHttp2Stream | undefined;
  /** What the client may still send. */
  #window = STREAM_WINDOW;
  #isWriting = false;
  #hasInputEnded = false;
  #hasSentHeaders = false;
  #isOver = false;
  #retirement: NodeJS.Timeout | undefined;

  constructor(stream: Stream, client: Client, headers: CallHeaders, method: StreamingMethod) {
    super(stream, client, headers);
    this.#method = method;
    client.addStreamingCalls(1);
    client.schedule(this);
  }

  data(bytes: Buffer): void {
    if (this.#isOver) return;
    this.#window -= bytes.length;
    this.buffer.append(bytes);
    this.account();
    if (this.client.account.isOverdrawn) this.giveUp('overloaded', STATUS.overloaded);
    else this.#forward();
  }

  end(): void {
    this.#hasInputEnded = true;
    this.#forward();
  }

  afterRead(): void {
    if (!this.#isOver && this.deadline < Infinity) this.watchDeadline();
  }

  start(): void {
    const inner = this.client.shared.inner.request(this.#method.path, this.encoding);
    let status: Status | undefined;
    const takeStatus = (fields: IncomingHttpHeaders): void => {
      status = statusIn(fields);
    };
    const finish = (): void => this.fail(status ?? STATUS.streamFailed);
    inner.on('response', takeStatus).on('trailers', takeStatus).on('end', finish).on('close', finish);
    inner.on('data', (bytes: Buffer) => {
      // The rest is dropped without a pause: an inner stream closes only once it has been read to its end.
      if (this.#isOver) return;
      if (!this.#hasSentHeaders) this.stream.sendHeaders(HEADERS);
      this.#hasSentHeaders = true;
      this.stream.sendData(bytes);
      if (this.stream.isBlocked) inner.pause();
    });
    this.#inner = inner;
    this.#forward();
  }

  unblocked(): void {
    this.#inner?.resume();
    this.#forward();
  }

  /** Envoy never ends its access log. What it sends before it has heard our status is still taken, since it frees slots. */
  connectionRetired(): void {
    this.#retirement = setTimeout(() => {
      this.#retirement = setTimeout(() => setImmediate(() => this.stream.close()), RETIREMENT_MS);
      this.#sendStatus(STATUS.reconnect);
    }, RETIREMENT_MS);
  }

  override closed(): void {
    clearTimeout(this.#retirement);
    this.client.addStreamingCalls(-1);
    this.#leaveInner();
    super.closed();
  }

  protected fail(status: Status): void {
    this.place?.leave();
    this.#sendStatus(status);
    this.#leaveInner();
    this.stream.close();
  }

  protected stillWaiting(): void {
    this.watchDeadline();
  }

  #sendStatus(status: Status): void {
    if (!this.#hasSentHeaders) this.stream.sendHeaders(HEADERS);
    this.#hasSentHeaders = true;
    this.stream.sendTrailers(status.asTrailers);
  }

  /** One message at a time, and none while replies are blocked: reflection would answer them all into memory. */
  #forward(): void {
    const [inner, { buffer }] = [this.#inner, this];
    if (!inner || this.#isOver || this.#isWriting || this.stream.isBlocked) return;
    if (buffer.isNextTooLarge) {
      this.fail(STATUS.tooLarge);
      return;
    }
    const taken = buffer.take();
    const message = taken && !this.#method.takesReports ? this.#asQuery(taken) : taken;
    this.account();
    if (message instanceof Status) {
      this.fail(message);
      return;
    }
    if (message) {
      this.#isWriting = true;
      inner.write(message, () => {
        this.#isWriting = false;
        this.#forward();
      });
    } else if (this.#hasInputEnded && buffer.length > 0) this.fail(STATUS.cutShort);
    else if (this.#hasInputEnded) inner.end();

    const more = Math.max(WINDOW, buffer.isNextTooLarge ? 0 : (buffer.nextSize ?? 0)) - buffer.length - this.#window;
    if (more <= 0 || this.#window > WINDOW / 2) return;
    this.#window += more;
    this.stream.allow(more);
  }

  /** Reflection repeats a request in its reply, where nothing counts it. So a request must be small, once inflated. */
  #asQuery(prefixed: Buffer): Buffer | Status {
    const query = unpack(prefixed, this.encoding, MAX_QUERY_BYTES);
    return query === STATUS.tooLarge ? STATUS.queryTooLarge : query;
  }

  #leaveInner(): void {
    if (this.#isOver) return;
    this.#isOver = true;
    const inner = this.#inner?.resume();
    // Once grpc-js has answered, it reads no more.
    const isAnswered = inner?.destroyed || inner?.readableEnded;
    if (this.#method.takesReports && !isAnswered && !this.client.account.isMemoryShort) this.#forwardLastReports();
    else inner?.close(constants.NGHTTP2_CANCEL);
  }

  /** The reports outlive the call, so they count as a call of their own until grpc-js has taken them. */
  #forwardLastReports(): void {
    const { client } = this;
    const bytes = CALL_BYTES + this.buffer.capacity;
    const reports = this.buffer.takeAll();
    if (!this.#inner && reports.length === 0) return;
    const inner = this.#inner ?? client.shared.inner.request(this.#method.path, this.encoding).resume();
    client.addStreamingCalls(1);
    client.account.add(bytes);
    inner.on('close', () => {
      client.addStreamingCalls(-1);
      client.account.add(-bytes);
    });
    if (!inner.writableEnded) inner.end(reports);
  }
}
