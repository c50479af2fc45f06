import type { FastifyInstance, preParsingHookHandler } from 'fastify';
import type { Checks } from '../checks.js';
import { replyJson } from '../reply-json.js';
import { addDecisionRoute } from './decision-route.js';

/** fastify would refuse a malformed one. Not for the gateways' routes, where it is the client's, and a rule may read it. */
const dropContentType: preParsingHookHandler = ({ raw }, _reply, _payload, done) => {
  raw.headers['content-type'] = undefined;
  done();
};

export function addCheckRoutes(parent: FastifyInstance, checks: Checks): void {
  parent.register(async (app) => {
    app.addHook('preParsing', dropContentType);
    addDecisionRoute(app, checks, '/v1/check', (body = {}) => checks.check(body));
    addDecisionRoute(app, checks, '/v1/adjust', (body) => checks.adjust(body));
    app.post('/v1/report', async ({ body }, reply) => reply.code(204).send(await checks.report(body)));
    app.post('/v1/gauge', async ({ body }, reply) => reply.code(204).send(checks.pushGauge(body)));
    app.post('/v1/check/batch', async ({ body, socket }, reply) => {
      const decisions = await checks.batchInTurn(body);
      if (socket.destroyed) await checks.abandon(decisions.map(({ ticket }) => ticket));
      return reply.type('application/json').send(`{"results":[${decisions.map(replyJson).join(',')}]}`);
    });
  });
}
