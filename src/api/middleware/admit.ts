import type { IncomingMessage, ServerResponse } from 'node:http';
import { headersOfMessage, reread } from '../../request/headers.js';
import { textAt } from '../../request/request.js';
import { checksBehind } from '../limiter.js';
import type { Identified, Limiter } from '../public-types.js';
import { denialBody, statusOf } from '../reply.js';
import { readKnown } from './known.js';
import { reportAtEnd } from './reporter.js';

type Message = IncomingMessage & { originalUrl?: string };
type Identify = () => Identified | undefined | Promise<Identified | undefined>;

/** What the middleware is to do with a request. */
export interface Instruction {
  readonly headers: Record<string, string>;
  readonly denial?: { readonly status: number; readonly body: string };
}

/** A request may meet one limiter twice, as with two routers. */
const given = new WeakMap<Message, Map<Limiter, Promise<Instruction>>>();

async function decide(
  limiter: Limiter,
  message: Message,
  response: ServerResponse,
  identify: Identify,
): Promise<Instruction> {
  const known = readKnown((await identify()) ?? {});
  const checks = await checksBehind.get(limiter);
  if (!checks) throw new TypeError('limiter: must come from createLimiter()');
  const { socket, method, originalUrl = message.url ?? '' } = message;
  const { headers, repeated } = headersOfMessage(message);
  const attributes = checks.attributesOf({
    peer: socket.remoteAddress,
    method,
    host: textAt(headers, 'host') ?? textAt(headers, ':authority'),
    path: reread(originalUrl),
    headers,
    repeated,
    known: known.attributes,
  });
  const decision = await checks.checkAndWait(attributes, Infinity, known.cost, known.costs);
  if (decision.ticket) reportAtEnd(checks.engine, decision.ticket, message, response);
  const denial = decision.allowed ? undefined : { status: statusOf(decision), body: denialBody(decision) };
  return { headers: checks.headers(decision), denial };
}

/**
 * Checks a request that reached the application's own server, sits out any delay, and reports how it ends.
 * Gives nothing if something else, such as a timeout, has answered meanwhile.
 */
export async function admit(
  limiter: Limiter,
  message: Message,
  response: ServerResponse,
  identify: Identify,
): Promise<Instruction | undefined> {
  const instructions = given.get(message) ?? new Map<Limiter, Promise<Instruction>>();
  given.set(message, instructions);
  if (!instructions.has(limiter)) instructions.set(limiter, decide(limiter, message, response, identify));
  const instruction = await instructions.get(limiter);
  return response.headersSent ? undefined : instruction;
}
