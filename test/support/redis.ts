import { Redis } from 'ioredis';
import { onCleanUp, temporaryDirectory } from './cleanup.js';
import { freePort } from './ports.js';
import { startProcess } from './processes.js';
import { program } from './programs.js';

const NO_PERSISTENCE = ['--save', '', '--appendonly', 'no'];

export interface TestRedis {
  url: string;
  port: number;
  client: Redis;
  stop(): Promise<void>;
}

export interface RedisProcess extends TestRedis {
  /** Changes on a restart. */
  readonly pid: number;
  /** Ends the server as a crash would. */
  kill(): Promise<void>;
  /** Brings an empty server up on the same port, after killing the old one if it still runs. */
  restart(): Promise<void>;
}

export const isRedis62 = (): boolean => program('redis-server')!.includes('-6.2.');

/** A real, empty Redis: in a container where Docker runs, else a local process. */
export async function startRedis(): Promise<TestRedis> {
  if (process.env.WEIR_TEST_REDIS) return startRedisProcess();
  // Imported late: testcontainers is slow to load.
  const { startRedisContainer } = await import('./redis-container.js');
  const container = await startRedisContainer(NO_PERSISTENCE);
  return container ? connectTo(container.port, container.stop) : startRedisProcess();
}

/** A real, empty Redis that is always a local process, so that a test can signal it. */
export async function startRedisProcess(options: { args?: string[]; port?: number } = {}): Promise<RedisProcess> {
  const port = options.port ?? (await freePort());
  const directory = await temporaryDirectory();
  const args = ['--bind', '127.0.0.1', '--port', `${port}`, '--dir', directory, ...NO_PERSISTENCE];

  async function launch() {
    const started = startProcess(program('redis-server')!, [...args, ...(options.args ?? [])]);
    await started.waitUntil(() => /ready to accept connections/i.test(started.output()));
    return started;
  }

  let server = await launch();
  async function kill() {
    await server.stop('SIGKILL');
  }

  return {
    ...connectTo(port, kill),
    get pid() {
      return server.pid;
    },
    kill,
    async restart() {
      await kill();
      server = await launch();
    },
  };
}

function connectTo(port: number, stopServer: () => Promise<unknown>): TestRedis {
  const client = new Redis(port, '127.0.0.1', { lazyConnect: true, retryStrategy: () => 50 });
  // Tests kill the server on purpose. A command that fails still rejects.
  client.on('error', () => {});
  async function stop() {
    client.disconnect();
    await stopServer();
  }
  onCleanUp(stop);
  return { url: `redis://127.0.0.1:${port}`, port, client, stop };
}
