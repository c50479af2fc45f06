import { randomInt } from 'node:crypto';
import { connect, createServer, type Server } from 'node:net';

// Below the ephemeral range, so no outgoing connection takes a port between `freePort()` and its use.
// That also holds for a Redis Cluster bus, which listens 10000 above its node.
const FIRST_PORT = 11_000;
const BLOCK_SIZE = 50;
const BLOCK_COUNT = 180;

const ports = unusedPorts();

/** A loopback port that nothing listens on, and that no other test worker will be given. */
export async function freePort(): Promise<number> {
  const { value } = await ports.next();
  if (value === undefined) throw new Error('no free port is left');
  return value;
}

// A worker owns a block while it listens on the block's first port. Unlike a split by worker number,
// this holds between separate test runs too, and the lock goes with the process.
async function* unusedPorts(): AsyncGenerator<number, undefined> {
  const firstBlock = randomInt(BLOCK_COUNT);
  for (let tried = 0; tried < BLOCK_COUNT; tried++) {
    const lockPort = FIRST_PORT + ((firstBlock + tried) % BLOCK_COUNT) * BLOCK_SIZE;
    if (!(await tryListening(lockPort))) continue;
    for (let port = lockPort + 1; port < lockPort + BLOCK_SIZE; port++) {
      const probe = await tryListening(port);
      if (!probe) continue;
      await new Promise((resolve) => probe.close(resolve));
      yield port;
    }
  }
}

function tryListening(port: number): Promise<Server | undefined> {
  return new Promise((resolve) => {
    const server = createServer().unref();
    server.once('error', () => resolve(undefined));
    server.listen(port, '127.0.0.1', () => resolve(server));
  });
}

/** Whether something listens on a loopback port. */
export function accepts(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1', () => resolve(!!socket.destroy())).on('error', () => resolve(false));
  });
}
