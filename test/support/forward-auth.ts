import { once } from 'node:events';
import { readFile, writeFile } from 'node:fs/promises';
import { createServer, type RequestListener } from 'node:http';
import { delimiter, join } from 'node:path';
import { onCleanUp, temporaryDirectory } from './cleanup.js';
import { type HttpRequest, sendHttp } from './http-client.js';
import { accepts, freePort } from './ports.js';
import { startProcess } from './processes.js';
import { program } from './programs.js';

// Debian puts nginx there, which only root has on its PATH.
process.env.PATH += `${delimiter}/usr/sbin`;

const GATEWAYS = {
  nginx: { shippedFile: 'nginx/nginx.conf', launch: launchNginx },
  caddy: { shippedFile: 'caddy/Caddyfile', launch: launchCaddy },
};

export type GatewayName = keyof typeof GATEWAYS;
export type TestGateway = Awaited<ReturnType<typeof startGateway>>;

export interface GatewayOptions {
  weirPort: number;
  backendPort: number;
  /** Changes the configuration's text, before its ports are set. */
  edit?: (config: string) => string;
}

/** Runs real nginx or Caddy until the test file ends, with its file from deploy/ moved to free ports. */
export async function startGateway(name: GatewayName, { weirPort, backendPort, edit = String }: GatewayOptions) {
  const { shippedFile, launch } = GATEWAYS[name];
  const port = await freePort();
  const ports: Record<string, number> = { 10000: port, 8080: weirPort, 9000: backendPort };
  const shipped = await readFile(new URL(`../../deploy/${shippedFile}`, import.meta.url), 'utf8');
  const config = edit(shipped).replace(/:(10000|8080|9000)\b/g, (_, shippedPort) => `:${ports[shippedPort]}`);
  const gateway = await launch(config, await temporaryDirectory());
  await gateway.waitUntil(() => accepts(port));
  return { request: (request?: HttpRequest) => sendHttp(port, request) };
}

async function launchNginx(config: string, directory: string) {
  const file = join(directory, 'nginx.conf');
  const scratch = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${use};`);
  await writeFile(file, config.replace('http {', `http { access_log access.log; ${scratch.join(' ')}`));
  // A single process leaves no worker behind when it is killed.
  const settings = 'daemon off; master_process off; pid nginx.pid; error_log stderr;';
  return startProcess(program('nginx')!, ['-p', directory, '-c', file, '-g', settings]);
}

async function launchCaddy(config: string, directory: string) {
  await writeFile(join(directory, 'Caddyfile'), config);
  const env = { XDG_CONFIG_HOME: directory, XDG_DATA_HOME: directory };
  return startProcess(program('caddy')!, ['run', '--config', 'Caddyfile'], { cwd: directory, env });
}

/** Serves on loopback until the test file ends, and gives the port. */
export async function serve(handler: RequestListener): Promise<number> {
  const port = await freePort();
  const server = createServer(handler).listen(port, '127.0.0.1');
  onCleanUp(() => server.close().closeAllConnections());
  await once(server, 'listening');
  return port;
}
