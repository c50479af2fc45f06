import { promisify } from 'node:util';
import type grpc from '@grpc/grpc-js';
import { type FaultReporter, failureOf } from '../failure.js';
import { hostAndPort, type Listener, type ListenSettings, type Service } from '../service.js';
import { credentialsFor } from './credentials.js';
import { deliver, type Recipient } from './delivery.js';
import type { Answer, Method } from './method.js';
import { unaryMethods } from './methods.js';
import { withoutPrefix, withPrefix } from './prefix.js';
import { streamServer } from './streams.js';

/** grpc-js keeps a request until its call ends. It gets this in place of the bytes, so that a held call keeps none. */
type Envelope = { bytes: Buffer | undefined };

interface LibraryCall {
  readonly call?: LibraryCall;
  readonly nextCall?: LibraryCall;
  readonly decoder?: { readPartialMessage: Buffer[] };
}

/** grpc-js also keeps the pieces that a message came in, and has no public way to drop them. A slow test guards this. */
function dropPieces({ call, nextCall, decoder }: LibraryCall): void {
  const inner = call ?? nextCall;
  if (inner) dropPieces(inner);
  else if (decoder) decoder.readPartialMessage = [];
}

// A class, because V8 puts the getter of an object literal in the old generation, where it would keep each call alive.
class LibraryRecipient implements Recipient {
  letGo: (() => void) | undefined;
  readonly #call: { readonly cancelled: boolean };
  readonly #respond: grpc.sendUnaryData<Buffer>;
  readonly #reportFault: FaultReporter;

  constructor(call: { readonly cancelled: boolean }, respond: grpc.sendUnaryData<Buffer>, reportFault: FaultReporter) {
    this.#call = call;
    this.#respond = respond;
    this.#reportFault = reportFault;
  }

  get isGone(): boolean {
    return this.#call.cancelled;
  }

  send(message: Buffer): void {
    this.#respond(null, message);
  }

  refuse(error: unknown): void {
    const { grpcCode, message } = failureOf(error, this.#reportFault);
    this.#respond({ code: grpcCode, details: message.toWellFormed() });
  }
}

function unaryHandler(service: Service, method: Method): grpc.handleUnaryCall<Envelope, Buffer> {
  async function answer(call: grpc.ServerUnaryCall<Envelope, Buffer>): Promise<Answer> {
    const refusal = method.open ? undefined : service.guard?.((name) => call.metadata.get(name)[0]);
    if (refusal) throw refusal;
    const request = method.decode(withPrefix(call.request.bytes!));
    call.request.bytes = undefined;
    dropPieces(call as LibraryCall);
    return method.handle(request, Number(call.getDeadline()) - Date.now(), (name) =>
      call.metadata.get(name)[0]?.toString(),
    );
  }

  return (call, respond) => {
    const recipient = new LibraryRecipient(call, respond, service.reportFault);
    call.on('cancelled', () => recipient.letGo?.());
    answer(call).then(
      (answered) => {
        if (call.cancelled) service.grpcObserver.unanswered('cancelled');
        deliver(service.checks, method, answered, recipient);
      },
      (error) => recipient.refuse(error),
    );
  };
}

/** Serves a port with grpc-js alone. */
export async function listenWithLibrary(
  service: Service,
  { host, port, tls }: ListenSettings,
  maxConnectionAgeMs: number,
): Promise<Listener> {
  const closing = new AbortController();
  const server = streamServer(service, closing.signal, { 'grpc.max_connection_age_ms': maxConnectionAgeMs });
  const toEnvelope = (bytes: Buffer): Envelope => ({ bytes });
  for (const method of unaryMethods(service))
    server.register(method.path, unaryHandler(service, method), withoutPrefix, toEnvelope, 'unary');

  const bound = await promisify(server.bindAsync.bind(server))(hostAndPort(host, port), credentialsFor(tls));
  const close = (): Promise<void> => {
    closing.abort();
    return promisify(server.tryShutdown.bind(server))();
  };
  return { address: hostAndPort(host, bound), close };
}
