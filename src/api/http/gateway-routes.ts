import { type IncomingMessage, METHODS } from 'node:http';
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { textAt } from '../../request/request.js';
import { ASSUMED_TIMEOUT_MS } from '../bounds.js';
import type { Checks } from '../checks.js';
import { denialBody, statusOf } from '../reply.js';
import { TICKET_HEADER, writeTicket } from '../ticket.js';

const EXT_AUTHZ = '/v1/ext-authz';

/** What follows the prefix is the client's path. The router must not decode it, or refuse it. */
export function hideClientPath({ url = '/' }: IncomingMessage): string {
  return url.startsWith(EXT_AUTHZ) ? EXT_AUTHZ : url;
}

type Original = Record<'method' | 'host' | 'path', string | undefined> & { timeoutMs?: number };

function fromEnvoy({ method, headers, originalUrl }: FastifyRequest): Original {
  const timeoutMs = Number(headers['x-envoy-expected-rq-timeout-ms']) || undefined;
  return { method, host: headers.host, path: originalUrl.slice(EXT_AUTHZ.length) || '/', timeoutMs };
}

function fromForwardAuth({ headers }: FastifyRequest): Original {
  const host = textAt(headers, 'x-forwarded-host') ?? headers.host;
  return { method: textAt(headers, 'x-forwarded-method'), host, path: textAt(headers, 'x-forwarded-uri') };
}

/** Only this route reads X-Original-*: the other gateways would pass a client's own on. */
function fromNginx(request: FastifyRequest): Original {
  const { method, host, path } = fromForwardAuth(request);
  const { headers } = request;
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
  const route = (url: string, read: (request: FastifyRequest) => Original, deniedStatus?: number): void => {
    const answer = async (request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> => {
      const { method, host, path, timeoutMs = ASSUMED_TIMEOUT_MS } = read(request);
      const attributes = checks.attributesOf({
        peer: request.socket.remoteAddress,
        method,
        host,
        path,
        headers: request.headers,
      });
      const decision = await checks.checkAndHold(attributes, timeoutMs);
      reply.headers(checks.headers(decision));
      if (decision.ticket) reply.header(TICKET_HEADER, writeTicket(decision.ticket));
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
  route('/v1/auth-request', fromNginx, 403);
}
