import { setMaxListeners } from 'node:events';
import grpc from '@grpc/grpc-js';
import { MAX_MESSAGE_BYTES } from '../bounds.js';
import { failureOf } from '../failure.js';
import type { Service } from '../service.js';
import { accessLogMethod } from './access-log.js';
import { type HealthRequest, healthMethod, healthOf } from './health.js';
import { withoutPrefix, withPrefix } from './prefix.js';
import { reflectionService } from './reflection.js';

export interface StreamingMethod {
  readonly path: string;
  /** Needs no token. */
  readonly open?: boolean;
  /** Its messages count even if the call is then cancelled. It ends when its input does. */
  readonly takesReports?: boolean;
}

const HEALTH_WATCH = '/grpc.health.v1.Health/Watch';
const HEALTH_POLL_MS = 1000;
const ACCESS_LOG = '/envoy.service.accesslog.v3.AccessLogService/StreamAccessLogs';

export const STREAMING_METHODS: readonly StreamingMethod[] = [
  { path: ACCESS_LOG, takesReports: true },
  { path: HEALTH_WATCH, open: true },
  { path: '/grpc.reflection.v1.ServerReflection/ServerReflectionInfo', open: true },
  { path: '/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo', open: true },
];

function addHealthWatch(server: grpc.Server, service: Service): void {
  const { draining } = service;
  const { decode, encode } = healthMethod(service);
  const watch: grpc.handleServerStreamingCall<HealthRequest, { status: number }> = (call) => {
    let told: number | undefined;
    const tell = (): void => {
      const health = healthOf(call.request, service);
      if (health.status !== told) call.write(health);
      told = health.status;
    };
    const finish = (): void => {
      tell();
      call.end();
    };
    if (draining.aborted) return finish();
    tell();
    const timer = setInterval(tell, HEALTH_POLL_MS).unref();
    draining.addEventListener('abort', finish);
    call.on('cancelled', () => {
      clearInterval(timer);
      draining.removeEventListener('abort', finish);
    });
  };
  server.register(
    HEALTH_WATCH,
    watch,
    (health) => withoutPrefix(encode(health)),
    (bytes) => decode(withPrefix(bytes)),
    'serverStream',
  );
}

function addAccessLog(server: grpc.Server, { checks, guard, reportFault }: Service, closing: AbortSignal): void {
  const method = accessLogMethod(checks);
  const handle = async (prefixed: Buffer): Promise<unknown> =>
    method.handle(method.decode(prefixed), Infinity, () => undefined);
  const receive: grpc.handleClientStreamingCall<Buffer, Buffer> = (call, respond) => {
    const refusal = guard?.((name) => call.metadata.get(name)[0]);
    if (refusal) return respond({ code: refusal.grpcCode, details: refusal.message });
    const finish = (): void => respond(null, method.encode({}));
    closing.addEventListener('abort', finish);
    call.on('end', finish).on('cancelled', () => closing.removeEventListener('abort', finish));
    call.on('data', (prefixed: Buffer) => {
      // The next message waits, so a fast sender cannot pile work up here.
      call.pause();
      handle(prefixed)
        .catch((error) => failureOf(error, reportFault))
        .then(() => call.resume());
    });
  };
  server.register(ACCESS_LOG, receive, withoutPrefix, withPrefix, 'clientStream');
}

/** A grpc-js server with the streaming methods. The access log ends when `closing` is aborted, so that the server can. */
export function streamServer(
  service: Service,
  closing: AbortSignal = new AbortController().signal,
  options: grpc.ServerOptions = {},
): grpc.Server {
  // It would print what Weir reports itself, unstructured.
  if (!process.env.GRPC_VERBOSITY) grpc.setLogVerbosity(grpc.logVerbosity.NONE);
  const server = new grpc.Server({
    'grpc.max_receive_message_length': MAX_MESSAGE_BYTES,
    'grpc.enable_channelz': 0,
    ...options,
  });
  setMaxListeners(0, service.draining, closing);
  addHealthWatch(server, service);
  addAccessLog(server, service, closing);
  reflectionService().addToServer(server);
  return server;
}
