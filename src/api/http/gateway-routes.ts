import { type IncomingMessage, METHODS } from 'node:http';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { headersOfMessage, reread } from '../../request/headers.js';
import { type TextMap, textAt } from '../../request/request.js';
import { ASSUMED_TIMEOUT_MS } from '../bounds.js';
import type { Checks } from '../checks.js';
import { statusOf } from '../reply.js';
import { denialBody } from '../reply-json.js';
import { TICKET_HEADER, writeTicket } from '../ticket.js';

const EXT_AUTHZ = '/v1/ext-authz';

/** What follows the prefix is the client's path. The router must not decode it, or refuse it. */
export function hideClientPath({ url = '/' }: IncomingMessage): string {
  return url.startsWith(EXT_AUTHZ) ? EXT_AUTHZ : url;
}

type Original = Record<'method' | 'host' | 'path', string | undefined> & { timeoutMs?: number };

type Quirks = { deniedStatus?: number; maxTicketLength?: number };

/** It takes a reply with over 4 KiB of headers for a failure. */
const NGINX: Quirks = { deniedStatus: 403, maxTicketLength: 3000 };

type OriginalReader = (headers: TextMap, request: FastifyRequest) => Original;

function fromEnvoy(headers: TextMap, { method, originalUrl }: FastifyRequest): Original {
  const timeoutMs = Number(headers['x-envoy-expected-rq-timeout-ms']) || undefined;
  return { method, host: textAt(headers, 'host'), path: reread(originalUrl.slice(EXT_AUTHZ.length)) || '/', timeoutMs };
}

function fromForwardAuth(headers: TextMap): Original {
  const host = textAt(headers, 'x-forwarded-host') ?? textAt(headers, 'host');
  return { method: textAt(headers, 'x-forwarded-method'), host, path: textAt(headers, 'x-forwarded-uri') };
}

/** Only this route reads X-Original-*: the other gateways would pass a client's own on. */
function fromNginx(headers: TextMap): Original {
  const { method, host, path } = fromForwardAuth(headers);
  return {
    method: textAt(headers, 'x-original-method') ?? method,
    host,
    path: textAt(headers, 'x-original-uri') ?? path,
  };
}

export function addAnyMethod(app: FastifyInstance): void {
  for (const method of METHODS) if (!app.supportedMethods.includes(method)) app.addHttpMethod(method);
}

export function addGatewayRoutes(app: FastifyInstance, checks: Checks): void {
  const route = (
    url: string,
    read: OriginalReader,
    { deniedStatus, maxTicketLength = Infinity }: Quirks = {},
  ): void => {
    const answer = async (request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> => {
      const { headers, repeated } = headersOfMessage(request.raw);
      const { method, host, path, timeoutMs = ASSUMED_TIMEOUT_MS } = read(headers, request);
      const peer = request.socket.remoteAddress;
      const attributes = checks.attributesOf({ peer, method, host, path, headers, repeated });
      const decision = await checks.checkAndWait(attributes, timeoutMs);
      if (decision.ticket?.held && !request.socket.readable) {
        // The gateway has hung up, so no report will come.
        request.socket.destroy();
        await checks.abandon([decision.ticket]);
      }
      reply.headers(checks.headers(decision));
      const ticket = writeTicket(decision.ticket);
      if (ticket && ticket.length <= maxTicketLength) reply.header(TICKET_HEADER, ticket);
      if (decision.allowed) return reply.send();
      return reply
        .code(deniedStatus ?? statusOf(decision))
        .type('application/json')
        .send(denialBody(decision));
    };
    // Answered before the body is looked at: its headers describe the client's body, which a gateway leaves out.
    app.all(url, { preParsing: answer }, answer);
  };
  route(EXT_AUTHZ, fromEnvoy);
  route('/v1/forward-auth', fromForwardAuth);
  route('/v1/auth-request', fromNginx, NGINX);
}
