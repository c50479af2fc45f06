import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { inSlices } from '../../background/steps.js';
import { chunksInSteps } from '../../background/text.js';
import { requestFromJson, responseToJson } from '../../envoy/json.js';
import { CODE } from '../../envoy/messages.js';
import { parseJson } from '../../request/json.js';
import { InvalidInput } from '../../request/request.js';
import { ASSUMED_TIMEOUT_MS, MAX_MESSAGE_BYTES } from '../bounds.js';
import { shouldRateLimit } from '../grpc/rate-limit-service.js';
import type { Service } from '../service.js';
import { readChunks } from './app.js';
import { sendChunks } from './long-reply.js';

// The HTTP routes of envoyproxy/ratelimit.

export function addJsonRoute(app: FastifyInstance, service: Service): void {
  const answer = async ({ raw }: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> => {
    try {
      const { response, delayMs = 0 } = await shouldRateLimit(
        service,
        requestFromJson(parseJson(Buffer.concat(await readChunks(raw, MAX_MESSAGE_BYTES)))),
        ASSUMED_TIMEOUT_MS,
      );
      await service.checks.delayed.wait(delayMs);
      return reply.code(response.overallCode === CODE.OK ? 200 : 429).send(responseToJson(response));
    } catch (error) {
      if (error instanceof InvalidInput)
        return reply.code(400).header('connection', 'close').send(`Bad Request\n${error.message}\n`);
      throw error;
    }
  };
  // It reads the body itself, because even a GET has one here.
  app.all('/json', { preParsing: answer }, answer);
}

export function addConfigRoute(app: FastifyInstance, { domains }: Service): void {
  app.get('/rlconfig', async (_request, reply) =>
    sendChunks(reply, 'text/plain; charset=utf-8', await inSlices(chunksInSteps(domains.describe()))),
  );
}
