import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { logFormatReader } from '../../src/replay/formats/log-format.js';
import { replay } from '../../src/replay/replay.js';
import { temporaryDirectory } from '../support/cleanup.js';
import { policyOf } from '../support/engine.js';
import { startEnvoy } from '../support/envoy.js';
import { eventually } from '../support/eventually.js';
import { serve, startGateway } from '../support/forward-auth.js';
import type { HttpRequest } from '../support/http-client.js';
import { freePort } from '../support/ports.js';
import { program } from '../support/programs.js';
import { sourceOf } from './logs.js';

const AGENT = 'a "quoted" \\ agent';
const policy = policyOf({
  rules: [
    { name: 'per-user', by: 'user', limit: '1/hour', shadow: true },
    { name: 'search', match: { path: '/search', headers: { 'user-agent': AGENT } }, by: 'ip', limit: '2/hour' },
  ],
});

async function replayTraffic(send: (request: HttpRequest) => Promise<unknown>, log: string, format?) {
  const headers = {
    'user-agent': AGENT,
    'x-forwarded-for': '192.0.2.7',
    authorization: `Basic ${Buffer.from('josé:secret').toString('base64')}`,
  };
  for (let sent = 0; sent < 3; sent++) await send({ path: `/search?q=${sent}`, headers });
  return eventually(async () => {
    const report = await replay([sourceOf(() => createReadStream(log))], policy, { format });
    expect(report).toMatchObject({ requests: 3, denied: 1, unreadable: { count: 0 } });
    expect(Math.abs(Date.parse(report.from!) - Date.now())).toBeLessThan(60_000);
    return report.rules.map(({ hardestHit }) => hardestHit[0]?.subject);
  });
}

test.skipIf(!program('nginx'))("nginx's default log", async () => {
  const log = join(await temporaryDirectory(), 'access.log');
  const port = await serve((_request, response) => response.end());
  const edit = (config: string) => config.replace(/listen .*;/, `$& access_log ${log};`);
  const nginx = await startGateway('nginx', { weirPort: port, backendPort: port, edit });
  expect(await replayTraffic(nginx.request, log)).toEqual(['u=jos%e9', 'i=127.0.0.1']);
});

test.skipIf(!program('nginx'))("nginx's log in a format of its user's", async () => {
  const log = join(await temporaryDirectory(), 'access.log');
  const port = await serve((_request, response) => response.end());
  const directive = `log_format own '$msec|$remote_user|$remote_addr $request_method ' '$host$request_uri "$http_user_agent"';`;
  const edit = (config: string) =>
    config.replace('http {', () => `http { ${directive}`).replace(/listen .*;/, `$& access_log ${log} own;`);
  const nginx = await startGateway('nginx', { weirPort: port, backendPort: port, edit });
  expect(await replayTraffic(nginx.request, log, logFormatReader(directive))).toEqual(['u=jos%e9', 'i=127.0.0.1']);
});

test.skipIf(!program('envoy'))("Envoy's default log", async () => {
  const log = join(await temporaryDirectory(), 'access.log');
  const unused = await freePort();
  const envoy = await startEnvoy('rate-limit.yaml', {
    weirHttpPort: unused,
    weirGrpcPort: unused,
    edit(config) {
      const manager = config.static_resources.listeners[0].filter_chains[0].filters[0].typed_config;
      const type = 'type.googleapis.com/envoy.extensions.access_loggers.file.v3.FileAccessLog';
      manager.access_log = [{ name: 'file', typed_config: { '@type': type, path: log } }];
      manager.http_filters = manager.http_filters.slice(-1);
      manager.use_remote_address = false;
    },
  });
  // Envoy holds its log back for ten seconds, or until it stops.
  let sent = 0;
  const send = (request: HttpRequest) => envoy.request(request).then(() => ++sent === 3 && envoy.stop());
  expect(await replayTraffic(send, log)).toEqual([undefined, 'i=192.0.2.7']);
});
