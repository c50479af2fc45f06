import { Readable } from 'node:stream';
import type { FastifyReply } from 'fastify';
import { lengthOf } from '../../background/pieces.js';
import { giveWay } from '../../background/steps.js';

export const JSON_TYPE = 'application/json; charset=utf-8';

async function* inTurns(chunks: readonly Buffer[]): AsyncGenerator<Buffer> {
  for (const chunk of chunks) {
    await giveWay();
    yield chunk;
  }
}

/** Joined into one buffer, megabytes could make V8 collect its whole heap in one pause. */
export function sendChunks(reply: FastifyReply, type: string, chunks: readonly Buffer[]): FastifyReply {
  reply.type(type).header('content-length', lengthOf(chunks));
  return reply.send(Readable.from(inTurns(chunks)));
}
