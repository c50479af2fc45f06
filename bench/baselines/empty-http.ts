// What fastify costs by itself: it parses the body, and serializes a fixed reply.
import { fastify } from 'fastify';
import { FIXED_HEADERS, FIXED_REPLY } from './fixed-reply.js';
import { settings } from './settings.js';

const app = fastify();
app.post('/v1/check', async (_request, reply) => {
  reply.headers(FIXED_HEADERS);
  return FIXED_REPLY;
});
await app.listen({ host: '127.0.0.1', port: settings.port });
console.log('listening');
