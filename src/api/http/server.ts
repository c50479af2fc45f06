import type { AddressInfo } from 'node:net';
import type { Listener, ListenSettings, Service } from '../service.js';
import { createApp } from './app.js';
import { addCheckRoutes } from './check-routes.js';
import { addGatewayRoutes, hideClientPath } from './gateway-routes.js';
import { openApiDocument } from './openapi.js';

export async function listenHttp(service: Service, { host, port }: ListenSettings): Promise<Listener> {
  const app = createApp(service.reportFault, { rewriteUrl: hideClientPath, return503OnClosing: false });
  addCheckRoutes(app, service.checks);
  addGatewayRoutes(app, service.checks);

  app.get('/healthz', async () => 'ok');
  app.get('/readyz', (_request, reply) =>
    service.draining.aborted ? reply.code(503).send('draining') : reply.send('ok'),
  );
  app.get('/metrics', async (_request, reply) =>
    reply.type('text/plain; version=0.0.4').send(await service.metricsText()),
  );
  app.get('/openapi.json', async () => openApiDocument());

  await app.listen({ host, port });
  return { port: (app.server.address() as AddressInfo).port, close: () => app.close() };
}
