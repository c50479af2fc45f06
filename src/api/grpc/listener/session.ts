import type { Flow, Session, Stream, StreamHandler } from '../../../http2/application.js';
import { fieldValue, type RequestHead, type Response } from '../../../http2/message.js';
import type { Method } from '../method.js';
import type { StreamingMethod } from '../streams.js';
import type { Call, CallHeaders } from './call.js';
import { Client, type Shared } from './client.js';
import { isEncoding } from './messages.js';
import { notGrpc } from './not-grpc.js';
import { STATUS, Status } from './replies.js';
import { StreamingCall } from './streaming-call.js';
import { UnaryCall } from './unary-call.js';

const MAX_STREAMING_CALLS = { process: 10_000, connection: 1000 };
const UNIT_MS: Record<string, number> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };

export type Routes = ReadonlyMap<string, Method | StreamingMethod>;

function timeoutMsIn(header: string | undefined): number {
  const timeoutMs =
    header === undefined ? Infinity : Number.parseInt(header, 10) * UNIT_MS[header[header.length - 1]!]!;
  return timeoutMs >= 0 ? timeoutMs : Infinity;
}

const TRACE_HEADER = /^(?:traceparent|tracestate|b3|x-b3-[a-z]{1,12})$/;
const MAX_TRACE_HEADERS = 8;
const MAX_TRACE_HEADER_LENGTH = 512;
const NO_HEADER = (): undefined => undefined;

/** Only these are kept: the memory of a waiting call's headers is not accounted for. */
function traceHeadersIn(fields: RequestHead['fields']): CallHeaders['header'] {
  const kept = fields
    .filter(({ name, value }) => TRACE_HEADER.test(name) && value.length <= MAX_TRACE_HEADER_LENGTH)
    .slice(0, MAX_TRACE_HEADERS);
  return (name) => fieldValue(kept, name);
}

/** What a request's headers ask for. */
interface Route extends CallHeaders {
  readonly head: RequestHead;
  readonly method: Method | StreamingMethod;
}

/** Makes a call of each request on one connection, or refuses it from its headers. */
export class GrpcSession implements Session {
  readonly #routes: Routes;
  readonly #client: Client;
  /** Most calls arrive whole in one read, and so need no timer. */
  #begunInThisRead: Call[] = [];
  /** A gateway sends the same headers with each call. */
  #lastRoute: Route | undefined;

  constructor(routes: Routes, shared: Shared, flow: Flow) {
    this.#routes = routes;
    this.#client = new Client(shared, flow);
  }

  begin(head: RequestHead | undefined, stream: Stream): StreamHandler | Response {
    const client = this.#client;
    if (!head) return STATUS.metadataTooLarge;
    if (client.account.isOverdrawn) return this.#turnAway(STATUS.overloaded);
    const route = head === this.#lastRoute?.head ? this.#lastRoute : this.#routeFor(head);
    if (!route) return notGrpc(stream, client.account);
    if (route instanceof Status) return route;
    this.#lastRoute = head.mayRepeat ? route : undefined;

    const { method } = route;
    const isUnary = 'handle' in method;
    if (!isUnary && !this.#hasRoomToStream) return this.#turnAway(STATUS.tooManyStreams);
    if (this.#begunInThisRead.length === 0) client.readAt = performance.now();
    const call = isUnary
      ? new UnaryCall(stream, client, route, method)
      : new StreamingCall(stream, client, route, method);
    this.#begunInThisRead.push(call);
    return call;
  }

  afterRead(): void {
    for (const call of this.#begunInThisRead) call.afterRead();
    this.#begunInThisRead = [];
  }

  congestionEnded(): void {
    this.#client.wake();
  }

  closed(): void {
    this.#client.account.close();
  }

  /** Nothing, for a request that is not gRPC. */
  #routeFor(head: RequestHead): Route | Status | undefined {
    const { fields } = head;
    if (head.method !== 'POST' || !fieldValue(fields, 'content-type')?.startsWith('application/grpc')) return undefined;
    const method = this.#routes.get(head.path);
    if (!method) return STATUS.noMethod;
    const refusal = method.open ? undefined : this.#client.shared.guard?.((name) => fieldValue(fields, name));
    if (refusal) return new Status(refusal.grpcCode, refusal.message);
    const encoding = fieldValue(fields, 'grpc-encoding') ?? 'identity';
    if (!isEncoding(encoding)) return STATUS.unknownEncoding;
    const header = this.#client.shared.tracer ? traceHeadersIn(fields) : NO_HEADER;
    return { head, method, encoding, header, timeoutMs: timeoutMsIn(fieldValue(fields, 'grpc-timeout')) };
  }

  get #hasRoomToStream(): boolean {
    const { streamingCalls, shared } = this.#client;
    return streamingCalls < MAX_STREAMING_CALLS.connection && shared.inner.calls < MAX_STREAMING_CALLS.process;
  }

  #turnAway(status: Status): Status {
    this.#client.shared.grpcObserver.unanswered('overloaded');
    return status;
  }
}
