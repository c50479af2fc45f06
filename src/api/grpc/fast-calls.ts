import { encodeFields } from '../../http2/hpack.js';
import { type Application, fieldValue, type Response } from '../../http2/message.js';
import { MAX_MESSAGE_BYTES } from '../bounds.js';
import { failureOf } from '../failure.js';
import type { Service } from '../service.js';
import type { Method } from './method.js';

const PREFIX_BYTES = 5;
const [DEADLINE_EXCEEDED, RESOURCE_EXHAUSTED, UNIMPLEMENTED, INTERNAL] = [4, 8, 12, 13];
const UNIT_MS: Record<string, number> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };

const HEAD = { ':status': '200', 'content-type': 'application/grpc' };
const HEADERS = encodeFields(HEAD);
const OK = encodeFields({ 'grpc-status': '0' });
const NOT_GRPC: Response = {
  headers: encodeFields({ ':status': '415' }),
  body: Buffer.from('This port serves only gRPC\n'),
};

function failed(code: number, message: string): Response {
  const details = encodeURI(message.slice(0, 500).toWellFormed());
  return {
    headers: encodeFields({
      ...HEAD,
      'grpc-accept-encoding': 'identity',
      'grpc-status': `${code}`,
      'grpc-message': details,
    }),
  };
}

function succeeded(message: Uint8Array): Response {
  const body = Buffer.allocUnsafe(PREFIX_BYTES + message.length);
  body[0] = 0;
  body.writeUInt32BE(message.length, 1);
  body.set(message, PREFIX_BYTES);
  return { headers: HEADERS, body, trailers: OK };
}

function timeoutMsIn(header: string | undefined): number {
  const timeoutMs =
    header === undefined ? Infinity : Number.parseInt(header, 10) * UNIT_MS[header[header.length - 1]!]!;
  return timeoutMs >= 0 ? timeoutMs : Infinity;
}

/** Unary gRPC over the HTTP/2 of `src/http2/`. */
export function fastCalls(
  methods: readonly Method[],
  { guard, reportFault }: Pick<Service, 'guard' | 'reportFault'>,
): Application {
  const byPath = new Map(methods.map((method) => [method.path, method]));

  async function answer(method: Method, body: Buffer, deadline: number): Promise<Response> {
    if (body.length < PREFIX_BYTES || body.readUInt32BE(1) !== body.length - PREFIX_BYTES)
      return failed(INTERNAL, 'A unary call has one whole message');
    if (body[0] !== 0) return failed(UNIMPLEMENTED, 'This port takes no compressed message');
    try {
      const response = await method.handle(method.decode(body.subarray(PREFIX_BYTES)), deadline - performance.now());
      return performance.now() > deadline
        ? failed(DEADLINE_EXCEEDED, 'Deadline exceeded')
        : succeeded(method.encode(response));
    } catch (error) {
      const { grpcCode, message } = failureOf(error, reportFault);
      return failed(grpcCode, message);
    }
  }

  return {
    maxBodyBytes: PREFIX_BYTES + MAX_MESSAGE_BYTES,
    tooLarge: failed(RESOURCE_EXHAUSTED, `The message is over ${MAX_MESSAGE_BYTES} bytes`),
    reportFault,
    begin({ method: verb, path, fields }) {
      if (verb !== 'POST' || !fieldValue(fields, 'content-type')?.startsWith('application/grpc'))
        return async () => NOT_GRPC;
      const method = byPath.get(path);
      if (!method) return failed(UNIMPLEMENTED, 'This port has no such method; it serves only the unary ones');
      const refusal = method.open ? undefined : guard?.((name) => fieldValue(fields, name));
      if (refusal) return failed(refusal.grpcCode, refusal.message);
      const deadline = performance.now() + timeoutMsIn(fieldValue(fields, 'grpc-timeout'));
      return (body) => answer(method, body, deadline);
    },
  };
}
