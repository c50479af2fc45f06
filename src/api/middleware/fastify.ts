import type { FastifyPluginAsync, FastifyRequest } from 'fastify';
import fastifyPlugin from 'fastify-plugin';
import type { Identify, Limiter } from '../public-types.js';
import { admitter } from './admit.js';

export { reportCosts } from './report-costs.js';

export interface RateLimitOptions {
  limiter: Limiter;
  identify?: Identify<FastifyRequest>;
}

const plugin: FastifyPluginAsync<RateLimitOptions> = async (app, { limiter, identify }) => {
  const admit = admitter(limiter);
  app.addHook('onRequest', async (request, reply) => {
    const instruction = await admit(request.raw, reply.raw, () => identify?.(request));
    if (!instruction) return void reply.hijack();
    const { headers, denial } = instruction;
    reply.headers(headers);
    if (denial) return reply.code(denial.status).type('application/json').send(denial.body);
  });
};

/**
 * Limits every route of the scope that it is registered in.
 *
 * @example
 * await app.register(rateLimit, { limiter, identify: (request) => ({ user: request.user?.id }) });
 */
export const rateLimit: FastifyPluginAsync<RateLimitOptions> = fastifyPlugin(plugin, { name: 'weir', fastify: '5.x' });
