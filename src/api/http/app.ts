import type { Readable } from 'node:stream';
import {
  type FastifyError,
  type FastifyInstance,
  type FastifyReply,
  type FastifyServerOptions,
  fastify,
} from 'fastify';
import { parseJson } from '../../request/json.js';
import { InvalidInput } from '../../request/request.js';
import { MAX_FORWARDED_LENGTH, MAX_MESSAGE_BYTES } from '../bounds.js';
import { type FaultReporter, failureOf } from '../failure.js';

/** Node reads up to 2 MB in one turn of the event loop, unless `pause` holds it back between chunks. */
export async function readChunks(stream: Readable, maxBytes: number, pause?: () => Promise<void>): Promise<Buffer[]> {
  const chunks: Buffer[] = [];
  let length = 0;
  try {
    for await (const chunk of stream.iterator({ destroyOnReturn: false })) {
      length += chunk.length;
      if (length > maxBytes) throw new InvalidInput(`body: is over ${maxBytes} bytes`);
      chunks.push(chunk);
      await pause?.();
    }
  } catch (error) {
    // A client that hangs up is no fault of Weir's.
    throw stream.readableAborted ? new InvalidInput('body: is cut short') : error;
  }
  return chunks;
}

function parseBody(_request: unknown, bytes: Buffer, done: (error: Error | null, body?: unknown) => void): void {
  let body: unknown;
  try {
    body = parseJson(bytes);
  } catch (error) {
    done(error as Error);
    return;
  }
  done(null, body);
}

/** zod checks the input, so fastify need not load its two schema compilers. */
const noSchemas = () => (): never => {
  throw new Error('a route cannot have a JSON schema');
};

/** A server that reads every body as JSON, whatever its label, and answers every error as `{ error, message }`. */
export function createApp(report: FaultReporter, options: FastifyServerOptions = {}): FastifyInstance {
  const app = fastify({
    bodyLimit: MAX_MESSAGE_BYTES,
    requestTimeout: 30_000,
    http: { maxHeaderSize: MAX_FORWARDED_LENGTH },
    // fastify's own reply quotes the URL, which may hold an API key.
    frameworkErrors: (_error, _request, reply: FastifyReply) =>
      reply.code(400).send({ error: 'invalid_request', message: 'url: is too long, or has a % that starts no escape' }),
    schemaController: { compilersFactory: { buildValidator: noSchemas, buildSerializer: noSchemas } },
    ...options,
  });
  // Node would drop headers past a count in silence, so a client could push the gateway's own off the end.
  app.server.maxHeadersCount = 0;
  // Node would drop the reply to a client that closes its sending side after the request, as `nc -N` does.
  Object.assign(app.server, { httpAllowHalfOpen: true });
  app.removeAllContentTypeParsers();
  app.addContentTypeParser('application/json', { parseAs: 'buffer' }, parseBody);
  app.addContentTypeParser('*', { parseAs: 'buffer' }, parseBody);
  app.setNotFoundHandler((_request, reply) => {
    reply.code(404).send({ error: 'not_found', message: 'No such route; /openapi.json lists them' });
  });
  app.setErrorHandler((fault: FastifyError, { socket }, reply) => {
    // The client has left before a long reply began.
    if (fault.code === 'ERR_STREAM_PREMATURE_CLOSE' && socket.destroyed) return reply.send();
    if (fault.statusCode && fault.statusCode < 500) {
      const message = fault.statusCode === 413 ? `body: is over ${MAX_MESSAGE_BYTES} bytes` : fault.message;
      return reply.code(fault.statusCode).send({ error: 'invalid_request', message });
    }
    const { status, error, message } = failureOf(fault, report);
    return reply.code(status).send({ error, message });
  });
  return app;
}
