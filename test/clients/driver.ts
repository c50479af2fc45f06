// Steers a gRPC client in another language. Messages are encoded here, so that the client needs no generated code.
// Each side writes one JSON object a line, with bytes in base64:
//
//   to the client     { id, path, unary, request, metadata, copies }   start this many equal calls at once
//                     { id, cancel: true }                             cancel them all
//   from the client   { id, reply }                                    one of them got a message
//                     { id, code, details }                            one of them ended
import { spawn } from 'node:child_process';
import { createRequire } from 'node:module';
import { createInterface } from 'node:readline';
import { status } from '@grpc/grpc-js';
import { loadSync, type ServiceDefinition } from '@grpc/proto-loader';
import { onTestFinished } from 'vitest';
import { PROTO_FILES } from '../../src/api/grpc/protos.js';
import { PROTO_DIRECTORY } from '../../src/envoy/proto-files.js';
import type { Program } from './programs.js';

const REFLECTION = createRequire(import.meta.url).resolve(
  '@grpc/reflection/build/proto/grpc/reflection/v1/reflection.proto',
);
const services = loadSync([...PROTO_FILES, REFLECTION], {
  includeDirs: [PROTO_DIRECTORY],
  longs: Number,
  enums: String,
});

interface Event {
  id: number;
  reply?: string;
  code: number;
  details: string;
}

export interface Calls {
  // biome-ignore lint/suspicious/noExplicitAny: their shape is what the tests assert
  replies: any[];
  /** How many have ended in each way so far, such as `{ OK: 39, 'UNAVAILABLE: connection closed': 1 }`. */
  endings: Record<string, number>;
  /** Gives `endings` once every call has ended. */
  ended: Promise<Record<string, number>>;
  cancel(): void;
}

export type Driver = ReturnType<typeof startDriver>;

/** One channel to a loopback port, until the test ends. With `caFile` it uses TLS. */
export function startDriver({ command, args, env }: Program, port: number, { compression = 'identity', caFile = '' }) {
  const child = spawn(command, [...args, `127.0.0.1:${port}`, compression, caFile], {
    env: { ...process.env, ...env },
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  onTestFinished(() => void child.kill());
  // The kill can cross a write.
  child.stdin.on('error', () => {});
  const send = (line: object) => void child.stdin.write(`${JSON.stringify(line)}\n`);
  const listeners: ((event: Event) => void)[] = [];
  createInterface(child.stdout).on('line', (line) => {
    const event: Event = JSON.parse(line);
    listeners[event.id](event);
  });

  /** On a streaming method, each call sends the one request and then closes its side. */
  function start(name: string, message: object = {}, { copies = 1, metadata = {} } = {}): Calls {
    const [service, methodName] = name.split('/');
    const method = (services[service] as ServiceDefinition)[methodName];
    const id = listeners.length;
    const replies: object[] = [];
    const endings: Calls['endings'] = {};
    let open = copies;
    const ended: Calls['ended'] = new Promise((resolve) => {
      listeners.push(({ reply, code, details }) => {
        if (reply !== undefined) return void replies.push(method.responseDeserialize(Buffer.from(reply, 'base64')));
        const ending = code === status.OK || code === status.CANCELLED ? status[code] : `${status[code]}: ${details}`;
        endings[ending] = (endings[ending] ?? 0) + 1;
        if (--open === 0) resolve(endings);
      });
    });
    const unary = !method.requestStream && !method.responseStream;
    send({
      id,
      path: method.path,
      unary,
      request: method.requestSerialize(message).toString('base64'),
      metadata,
      copies,
    });
    return { replies, endings, ended, cancel: () => send({ id, cancel: true }) };
  }

  /** Gives the first reply of one call, and throws unless the call ends with OK. */
  async function call(name: string, message?: object, metadata = {}) {
    const { ended, replies } = start(name, message, { metadata });
    const [ending] = Object.keys(await ended);
    if (ending !== 'OK') throw new Error(ending);
    return replies[0];
  }

  return { start, call };
}
