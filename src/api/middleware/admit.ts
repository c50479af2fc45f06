import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { headersOfMessage, reread } from '../../request/headers.js';
import { textAt } from '../../request/request.js';
import { checksBehind } from '../limiter.js';
import type { Identified, Limiter } from '../public-types.js';
import { statusOf } from '../reply.js';
import { denialBody } from '../reply-json.js';
import { readKnown } from './known.js';
import { reportAtEnd } from './reporter.js';

type Message = IncomingMessage & { originalUrl?: string };
type Identify = () => Identified | undefined | Promise<Identified | undefined>;

/** What the middleware is to do with a request. */
export interface Instruction {
  readonly headers: Record<string, string>;
  readonly denial?: { readonly status: number; readonly body: string };
}

/**
 * Checks a request that reached the application's own server, sits out any delay, and reports how it ends.
 * Gives nothing if the request is over: its client has left, or something else, such as a timeout, has answered.
 */
export type Admit = (
  message: Message,
  response: ServerResponse,
  identify: Identify,
) => Promise<Instruction | undefined>;

/** A request may meet one limiter twice, as with two routers. These rules have counted it. */
const countedBy = new WeakMap<Message, Map<Limiter, Set<string>>>();

/** A closed connection no longer tells its peer, and would be trusted as a Unix socket is. */
const hasLostPeer = (socket: Socket): boolean =>
  socket.remoteAddress === undefined && (socket.destroyed || socket.localAddress !== undefined);

export function admitter(limiter: Limiter): Admit {
  const started = checksBehind.get(limiter);
  if (!started) throw new TypeError('limiter: must come from createLimiter()');
  return async (message, response, identify) => {
    const { socket, method, originalUrl = message.url ?? '' } = message;
    if (hasLostPeer(socket)) return void socket.destroy();
    const peer = socket.remoteAddress;
    const { attributes: known, cost, costs } = readKnown((await identify()) ?? {});
    const checks = await started;
    const { headers, repeated } = headersOfMessage(message);
    const host = textAt(headers, 'host') ?? textAt(headers, ':authority');
    const attributes = checks.attributesOf({ peer, method, host, path: reread(originalUrl), headers, repeated, known });

    const earlier = countedBy.get(message) ?? new Map<Limiter, Set<string>>();
    const counted = earlier.get(limiter);
    const decision = await checks.checkAndWait(attributes, Infinity, { cost, costs, counted });
    const names = decision.standings.map(({ rule }) => rule.name);
    countedBy.set(message, earlier.set(limiter, new Set([...(counted ?? []), ...names])));

    if (decision.ticket) reportAtEnd(checks.engine, decision.ticket, message, response);
    if (response.headersSent) return undefined;
    const denial = decision.allowed ? undefined : { status: statusOf(decision), body: denialBody(decision) };
    return { headers: checks.headers(decision), denial };
  };
}
