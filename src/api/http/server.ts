import type { AddressInfo } from 'node:net';
import type { TLSSocket, Server as TlsServer } from 'node:tls';
import type { FastifyInstance, FastifyServerOptions } from 'fastify';
import { MAX_FORWARDED_LENGTH } from '../bounds.js';
import { Refusal } from '../failure.js';
import { BACKLOG, hostAndPort, type Listener, type ListenSettings, type Service } from '../service.js';
import { traceRoutes } from '../tracing.js';
import { createApp } from './app.js';
import { addCheckRoutes } from './check-routes.js';
import { addAnyMethod, addGatewayRoutes, hideClientPath } from './gateway-routes.js';
import { openApiDocument } from './openapi.js';
import { addConfigRoute, addJsonRoute } from './ratelimit-routes.js';

/** Asks for a client certificate without insisting: Kubernetes' probes have none. The guarded routes insist. */
export function tlsOptions({ tls }: ListenSettings): FastifyServerOptions {
  if (!tls) return {};
  const https = {
    ...tls.current,
    requestCert: !!tls.current.ca,
    rejectUnauthorized: false,
    maxHeaderSize: MAX_FORWARDED_LENGTH,
  };
  return { https } as FastifyServerOptions;
}

const certified = new WeakSet<TLSSocket>();

/** Node calls every resumed TLS 1.3 session authorized, even one that began without a certificate. */
function hasTrustedCertificate(socket: TLSSocket): boolean {
  if (!certified.has(socket) && socket.authorized && socket.getPeerCertificate()?.raw) certified.add(socket);
  return certified.has(socket);
}

export function addGuards(app: FastifyInstance, guard: Service['guard'], { tls }: ListenSettings): void {
  if (guard) app.addHook('onRequest', ({ headers }, _reply, done) => done(guard((name) => headers[name])));
  if (!tls?.current.ca) return;
  const refusal = new Refusal('unauthorized', 'A client certificate from the trusted CA is required');
  app.addHook('onRequest', ({ socket }, _reply, done) =>
    done(hasTrustedCertificate(socket as TLSSocket) ? undefined : refusal),
  );
}

export function addMetricsRoute(app: FastifyInstance, service: Service, path: string): void {
  app.get(path, async (_request, reply) => reply.type('text/plain; version=0.0.4').send(await service.metricsText()));
}

export async function listen(app: FastifyInstance, { host, port, tls }: ListenSettings): Promise<Listener> {
  tls?.onRenewal((certificates) => (app.server as unknown as TlsServer).setSecureContext(certificates));
  await app.listen({ host, port, backlog: BACKLOG });
  const close = (): Promise<void> => {
    // Closing ends only the connections that are idle now. This ends the others soon after their replies.
    app.server.keepAliveTimeout = 1;
    return app.close();
  };
  return { address: hostAndPort(host, (app.server.address() as AddressInfo).port), close };
}

export function listenHttp(service: Service, settings: ListenSettings): Promise<Listener> {
  const { checks, draining } = service;
  const app = createApp(service.reportFault, {
    rewriteUrl: hideClientPath,
    return503OnClosing: false,
    ...tlsOptions(settings),
  });
  addAnyMethod(app);
  app.register(async (guarded) => {
    addGuards(guarded, service.guard, settings);
    if (service.tracer) traceRoutes(guarded, service.tracer);
    addCheckRoutes(guarded, checks);
    addGatewayRoutes(guarded, checks);
    addJsonRoute(guarded, service);
    addConfigRoute(guarded, service);
  });

  app.get('/healthz', async () => 'ok');
  const unready = (): string | undefined =>
    draining.aborted ? 'draining' : service.isConfigured() ? undefined : 'waiting for a configuration';
  app.get('/readyz', (_request, reply) => reply.code(unready() ? 503 : 200).send(unready() ?? 'ok'));
  app.get('/healthcheck', (_request, reply) => (unready() ? reply.code(500).send() : reply.send('OK')));
  addMetricsRoute(app, service, '/metrics');
  app.get('/openapi.json', async () => openApiDocument());

  // Telling a client to leave with a reply is safe; closing its idle connection races with its next request.
  draining.addEventListener('abort', () => {
    app.server.prependListener('request', (_request, response) => response.setHeader('connection', 'close'));
  });
  return listen(app, settings);
}

/** A port with only the routes that `addRoutes` gives it. */
export function listenFor(
  addRoutes: (app: FastifyInstance) => void,
  service: Service,
  settings: ListenSettings,
): Promise<Listener> {
  const app = createApp(service.reportFault);
  addRoutes(app);
  return listen(app, settings);
}
