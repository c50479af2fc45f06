import { GenericContainer, getContainerRuntimeClient, Wait } from 'testcontainers';

const IMAGE = 'redis:7.4.2-alpine';
const CONTAINER_PORT = 6379;

// Docker would otherwise publish this passwordless Redis on every address.
class LoopbackContainer extends GenericContainer {
  protected override async beforeContainerCreated(): Promise<void> {
    this.hostConfig.PortBindings = { [`${CONTAINER_PORT}/tcp`]: [{ HostIp: '127.0.0.1', HostPort: '0' }] };
  }
}

/** Gives `undefined` where no Docker engine runs on this machine. */
export async function startRedisContainer(args: string[]) {
  const runtime = await getContainerRuntimeClient().catch(() => undefined);
  if (runtime?.info.containerRuntime.host !== 'localhost') return undefined;
  const container = await new LoopbackContainer(IMAGE)
    .withCommand(['redis-server', ...args])
    .withExposedPorts(CONTAINER_PORT)
    .withWaitStrategy(Wait.forLogMessage('Ready to accept connections'))
    .start();
  return { port: container.getMappedPort(CONTAINER_PORT), stop: () => container.stop() };
}
