import type { IncomingMessage, ServerResponse } from 'node:http';
import type { FastifyInstance, FastifyReply, preParsingHookHandler } from 'fastify';
import type { Decision } from '../../engine/decision.js';
import { parseJson } from '../../request/json.js';
import type { Checks } from '../checks.js';
import { statusOf } from '../reply.js';
import { replyJson } from '../reply-json.js';

// These routes read and write Node's own request and response, which takes about a tenth less CPU than going through fastify.
// So of fastify's hooks, only those up to `preParsing` are sure to run.

/** A longer body, or one of unknown length, is left to fastify, which keeps it within bounds. */
const SHORT_BODY_BYTES = 4096;
const NO_BYTES: Buffer = Buffer.alloc(0);

function readBody(request: IncomingMessage, onEnd: (body: Buffer) => void): void {
  let body = NO_BYTES;
  request.on('data', (chunk: Buffer) => {
    body = body === NO_BYTES ? chunk : Buffer.concat([body, chunk]);
  });
  request.on('end', () => onEnd(body));
}

function write(response: ServerResponse, decision: Decision, headers: Record<string, string>): void {
  const body = replyJson(decision);
  headers['content-type'] = 'application/json; charset=utf-8';
  headers['content-length'] = `${Buffer.byteLength(body)}`;
  response.writeHead(statusOf(decision), headers).write(body);
  // Sends it now. `end` would add an empty chunk to what is waiting, and two chunks are slower to write than one.
  response.socket?.uncork();
  response.end();
}

/** Adds a route that takes JSON and answers with one decision. */
export function addDecisionRoute(
  app: FastifyInstance,
  checks: Checks,
  url: string,
  decide: (body: unknown) => Promise<Decision>,
): void {
  function answer(reply: FastifyReply, shortBody?: Buffer): void {
    const fail = (error: unknown): void => void reply.send(error);
    const send = (decision: Decision): void => {
      const { ticket } = decision;
      try {
        if (ticket && reply.request.socket.destroyed) checks.abandon([ticket]).then(() => void reply.send(), fail);
        else write(reply.raw, decision, checks.headers(decision));
      } catch (error) {
        fail(error);
      }
    };
    try {
      decide(shortBody ? parseJson(shortBody) : reply.request.body).then(send, fail);
    } catch (error) {
      fail(error);
    }
  }
  const preParsing: preParsingHookHandler = ({ raw }, reply, _payload, leaveToFastify) => {
    if (Number(raw.headers['content-length']) <= SHORT_BODY_BYTES) readBody(raw, (body) => answer(reply, body));
    else leaveToFastify();
  };
  app.post(url, { preParsing }, (_request, reply) => answer(reply));
}
