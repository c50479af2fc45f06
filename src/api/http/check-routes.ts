import type { FastifyInstance, FastifyReply } from 'fastify';
import type { Decision } from '../../engine/decision.js';
import type { Checks } from '../checks.js';
import type { Reply } from '../public-types.js';
import { statusOf, toReply } from '../reply.js';

export function addCheckRoutes(app: FastifyInstance, checks: Checks): void {
  const answer = (reply: FastifyReply, decision: Decision): Reply => {
    reply.code(statusOf(decision)).headers(checks.headers(decision));
    return toReply(decision);
  };
  app.post('/v1/check', async ({ body = {} }, reply) => answer(reply, await checks.check(body)));
  app.post('/v1/adjust', async ({ body }, reply) => answer(reply, await checks.adjust(body)));
  app.post('/v1/report', async ({ body }, reply) => reply.code(204).send(await checks.report(body)));
  app.post('/v1/gauge', async ({ body }, reply) => reply.code(204).send(checks.pushGauge(body)));
  app.post('/v1/check/batch', async ({ body }) => ({ results: (await checks.batch(body)).map(toReply) }));
}
