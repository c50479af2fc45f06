import { AsyncResource } from 'node:async_hooks';
import type { FastifyInstance } from 'fastify';
import { extended } from '../extended.js';
import type { Tracer } from '../telemetry/tracer.js';
import { failureOf } from './failure.js';
import type { Method } from './grpc/method.js';

// These are added only if tracing is on, so that it costs nothing otherwise.

export function traced(method: Method, tracer: Tracer): Method {
  const [, service, name] = method.path.split('/') as [string, string, string];
  const rpc = { 'rpc.system': 'grpc', 'rpc.service': service, 'rpc.method': name };
  const handle: Method['handle'] = async (request, timeoutMs, header) => {
    const span = tracer.open(`${service}/${name}`, header);
    try {
      const answer = await span.during(() => method.handle(request, timeoutMs, header));
      span.end(extended(rpc, { 'rpc.grpc.status_code': 0 }), false);
      return answer;
    } catch (error) {
      const { grpcCode, status } = failureOf(error, () => {});
      span.end(extended(rpc, { 'rpc.grpc.status_code': grpcCode }), status >= 500);
      throw error;
    }
  };
  return { ...method, handle };
}

/** A span is named after the route. The URL would hold the client's path. */
export function traceRoutes(app: FastifyInstance, tracer: Tracer): void {
  app.addHook('onRequest', ({ method, headers, routeOptions, raw: request }, { raw }, done) => {
    const route = routeOptions.url!;
    const span = tracer.open(`${method} ${route}`, (name) => headers[name]);
    raw.once('close', () => {
      const status = raw.statusCode;
      span.end(
        { 'http.request.method': method, 'http.route': route, 'http.response.status_code': status },
        status === 500,
      );
    });
    span.during(() => {
      // Otherwise what a route does at the end of the body would be outside the span.
      request.emit = AsyncResource.bind(request.emit);
      done();
    });
  });
}
