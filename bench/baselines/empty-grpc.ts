// What grpc-js costs by itself: it decodes the request, and builds and encodes a reply, with Weir's codec.
import grpc from '@grpc/grpc-js';
import { protos } from '../../src/api/grpc/protos.js';
import { FIXED_HEADERS, FIXED_REPLY } from './fixed-reply.js';
import { settings } from './settings.js';

const PACKAGE = 'envoy.service.ratelimit.v3';
const [OK, MINUTE] = [1, 2];
const Request = protos.lookupType(`${PACKAGE}.RateLimitRequest`);
const Response = protos.lookupType(`${PACKAGE}.RateLimitResponse`);
const responseHeadersToAdd = Object.entries(FIXED_HEADERS).map(([key, value]) => ({ key, value }));

const handle: grpc.handleUnaryCall<{ descriptors: unknown[] }, object> = ({ request }, respond) => {
  const statuses = request.descriptors.map(() => ({
    code: OK,
    currentLimit: { requestsPerUnit: FIXED_REPLY.limit, unit: MINUTE, name: FIXED_REPLY.rule },
    limitRemaining: FIXED_REPLY.remaining,
    durationUntilReset: { seconds: 60 },
  }));
  respond(null, { overallCode: OK, statuses, responseHeadersToAdd });
};

const server = new grpc.Server({ 'grpc.enable_channelz': 0 });
server.register(
  `/${PACKAGE}.RateLimitService/ShouldRateLimit`,
  handle,
  (response: object) => Response.encode(response).finish() as Buffer,
  (bytes) => Request.decode(bytes) as unknown as { descriptors: unknown[] },
  'unary',
);
server.bindAsync(`127.0.0.1:${settings.port}`, grpc.ServerCredentials.createInsecure(), (error) => {
  if (error) throw error;
  console.log('listening');
});
