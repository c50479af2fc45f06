import { setMaxListeners } from 'node:events';
import type grpc from '@grpc/grpc-js';
import { failureOf } from '../failure.js';
import type { Service } from '../service.js';
import { accessLogMethod } from './access-log.js';
import { type HealthRequest, healthMethod, healthOf } from './health.js';
import { invoke } from './method.js';

export const asBuffer = (bytes: Uint8Array): Buffer => (Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes));

function addHealthWatch(server: grpc.Server, { draining }: Service): void {
  const { decode, encode } = healthMethod(draining);
  const watch: grpc.handleServerStreamingCall<HealthRequest, { status: number }> = (call) => {
    const finish = (): void => {
      call.write(healthOf(call.request, draining));
      call.end();
    };
    if (draining.aborted) return finish();
    call.write(healthOf(call.request, draining));
    draining.addEventListener('abort', finish);
    call.on('cancelled', () => draining.removeEventListener('abort', finish));
  };
  server.register('/grpc.health.v1.Health/Watch', watch, (health) => asBuffer(encode(health)), decode, 'serverStream');
}

function addAccessLog(server: grpc.Server, { checks, guard, reportFault }: Service, closing: AbortSignal): void {
  const method = accessLogMethod(checks);
  const receive: grpc.handleClientStreamingCall<Buffer, Buffer> = (call, respond) => {
    const refusal = guard?.((name) => call.metadata.get(name)[0]);
    if (refusal) return respond({ code: refusal.grpcCode, details: refusal.message });
    const finish = (): void => respond(null, Buffer.alloc(0));
    closing.addEventListener('abort', finish);
    call.on('end', finish).on('cancelled', () => closing.removeEventListener('abort', finish));
    call.on('data', (bytes: Buffer) => {
      // The next message waits, so a fast sender cannot pile work up here.
      call.pause();
      invoke(method, bytes, Infinity)
        .catch((error) => failureOf(error, reportFault))
        .then(() => call.resume());
    });
  };
  server.register(method.path, receive, asBuffer, asBuffer, 'clientStream');
}

/** The streaming methods, which end when `closing` is aborted so that the server can. */
export function addStreams(server: grpc.Server, service: Service, closing: AbortSignal): void {
  setMaxListeners(0, service.draining, closing);
  addHealthWatch(server, service);
  addAccessLog(server, service, closing);
}
