import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { ReflectionService } from '@grpc/reflection';
import { MAX_MESSAGE_BYTES } from '../bounds.js';
import { failureOf } from '../failure.js';
import { hostAndPort, type Listener, type ListenSettings, type Service } from '../service.js';
import { credentialsFor } from './credentials.js';
import { invoke } from './method.js';
import { unaryMethods } from './methods.js';
import { PROTO_DIRECTORY, PROTO_FILES } from './protos.js';
import { addStreams, asBuffer } from './streams.js';

export async function listenGrpc(
  service: Service,
  { host, port, tls }: ListenSettings,
  maxConnectionAgeMs: number,
): Promise<Listener> {
  // It would print what Weir reports itself, unstructured.
  if (!process.env.GRPC_VERBOSITY) grpc.setLogVerbosity(grpc.logVerbosity.NONE);
  const server = new grpc.Server({
    'grpc.max_receive_message_length': MAX_MESSAGE_BYTES,
    'grpc.max_connection_age_ms': maxConnectionAgeMs,
    'grpc.enable_channelz': 0,
  });

  for (const method of unaryMethods(service)) {
    const handle: grpc.handleUnaryCall<Buffer, Uint8Array> = (call, respond) => {
      const refusal = method.open ? undefined : service.guard?.((name) => call.metadata.get(name)[0]);
      (refusal ? Promise.reject(refusal) : invoke(method, call.request, Number(call.getDeadline()) - Date.now())).then(
        (bytes) => respond(null, bytes),
        (error: unknown) => {
          const { grpcCode, message } = failureOf(error, service.reportFault);
          respond({ code: grpcCode, details: message.toWellFormed() });
        },
      );
    };
    server.register(method.path, handle, asBuffer, asBuffer, 'unary');
  }
  const closing = new AbortController();
  addStreams(server, service, closing.signal);
  new ReflectionService(loadSync(PROTO_FILES, { includeDirs: [PROTO_DIRECTORY], keepCase: true })).addToServer(server);

  const bound = await promisify(server.bindAsync.bind(server))(hostAndPort(host, port), credentialsFor(tls));
  const close = (): Promise<void> => {
    closing.abort();
    return promisify(server.tryShutdown.bind(server))();
  };
  return { address: hostAndPort(host, bound), close };
}
