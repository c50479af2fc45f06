import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Identify, Limiter } from '../public-types.js';
import { admitter } from './admit.js';

export { reportCosts } from './report-costs.js';

export interface RateLimitOptions<Request> {
  limiter: Limiter;
  identify?: Identify<Request>;
}

/**
 * Middleware for Express, Connect and `node:http`. It calls `next` for an allowed request, and answers a denied one.
 *
 * @example
 * app.use(rateLimit({ limiter, identify: (request) => ({ user: request.user?.id }) }));
 */
export function rateLimit<Request extends IncomingMessage>({
  limiter,
  identify,
}: RateLimitOptions<Request>): (request: Request, response: ServerResponse, next: (error?: unknown) => void) => void {
  const admit = admitter(limiter);
  const passes = async (request: Request, response: ServerResponse): Promise<boolean> => {
    const instruction = await admit(request, response, () => identify?.(request));
    if (!instruction) return false;
    const { headers, denial } = instruction;
    for (const [name, value] of Object.entries(headers)) response.setHeader(name, value);
    if (denial) response.writeHead(denial.status, { 'content-type': 'application/json' }).end(denial.body);
    return !denial;
  };
  return (request, response, next) => {
    passes(request, response).then((allowed) => allowed && next(), next);
  };
}
