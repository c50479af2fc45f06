import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { stringify } from 'yaml';
import { temporaryDirectory } from './cleanup.js';
import { freePort } from './ports.js';
import { type ProcessOptions, type ProcessResult, runProcess, startProcess } from './processes.js';

const BUILT_MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

const ADMIN_TOKEN = 'test-admin-token';

export interface WeirOptions {
  /** YAML text, or the object that it would hold. Without one there is no `--policy` flag. */
  policy?: string | object;
  /** A URL. Without one the store is memory. */
  redis?: string;
  args?: string[];
  /** Flags that `NODE_OPTIONS` does not take. */
  nodeArgs?: string[];
  env?: ProcessOptions['env'];
  /** An installed `weir` command, to run in place of this tree's build. */
  bin?: string;
  ports?: [http: number, grpc: number, fastGrpc: number];
}

export interface Reply {
  status: number;
  headers: Headers;
  // biome-ignore lint/suspicious/noExplicitAny: its shape is what the tests assert
  body: any;
}

export type TestWeir = Awaited<ReturnType<typeof startWeir>>;

/** Runs `weir serve` as a process of its own, and waits until it is ready. */
export async function startWeir({ policy, redis, args = [], nodeArgs = [], env: given, bin, ports }: WeirOptions = {}) {
  // A busy test machine is no outage, and no gateway is waiting to be told of a shutdown.
  const env = { WEIR_REDIS_TIMEOUT: '10s', WEIR_DRAIN_DELAY: '0', WEIR_ADMIN_TOKEN: ADMIN_TOKEN, ...given };
  const [httpPort, grpcPort, fastGrpcPort] = ports ?? [await freePort(), await freePort(), await freePort()];
  const http = `http://127.0.0.1:${httpPort}`;
  const adminPort = await freePort();
  const cwd = await temporaryDirectory();
  const policyFile = join(cwd, 'policy.yaml');

  const serve = ['serve', '--http-port', `${httpPort}`, '--grpc-port', `${grpcPort}`, '--admin-port', `${adminPort}`];
  if (policy !== undefined) {
    await writeFile(policyFile, typeof policy === 'string' ? policy : stringify(policy));
    serve.push('--policy', policyFile);
  }
  serve.push('--fast-grpc-port', `${fastGrpcPort}`);
  if (redis) serve.push('--redis', redis);
  serve.push(...args);

  const server = bin
    ? startProcess(bin, serve, { cwd, env })
    : startProcess(process.execPath, [...nodeArgs, BUILT_MAIN, ...serve], { env });
  await server.waitUntil(() => server.output().includes('Serving'));

  /** A string is sent as it is, so that a test can send malformed JSON. */
  async function post(path: string, body: unknown): Promise<Reply> {
    const response = await fetch(http + path, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: typeof body === 'string' ? body : JSON.stringify(body),
    });
    const isJson = response.headers.get('content-type')?.includes('json');
    return {
      status: response.status,
      headers: response.headers,
      body: await (isJson ? response.json() : response.text()),
    };
  }

  return {
    http,
    httpPort,
    grpcPort,
    fastGrpcPort,
    adminPort,
    admin: `http://127.0.0.1:${adminPort}`,
    adminToken: ADMIN_TOKEN,
    policyFile,
    pid: server.pid,
    output: server.output,
    post,
    check: (body: unknown = {}) => post('/v1/check', body),
    metrics: async () => (await fetch(`${http}/metrics`)).text(),
    stop: () => server.stop(),
  };
}

/** Runs a `weir` command to its end. */
export function runWeir(args: string[], options?: ProcessOptions): Promise<ProcessResult> {
  return runProcess(process.execPath, [BUILT_MAIN, ...args], options);
}
