import { expect } from 'vitest';
import { FailoverStore } from '../../src/store/failover/failover-store.js';
import { RedisStore } from '../../src/store/redis/redis-store.js';
import { RemoteClock } from '../../src/store/remote-clock.js';
import { onCleanUp } from '../support/cleanup.js';
import { oneRule, testEngine } from '../support/engine.js';
import { eventually } from '../support/eventually.js';
import { openLink } from '../support/link.js';
import { startProxy } from '../support/proxy.js';

/** One of several processes, on a clock that the test sets. */
export async function startOneProcess(redisPort: number, limit, more?, processes = 3) {
  const proxy = await startProxy(redisPort);
  const link = await openLink(proxy.url);
  let store: FailoverStore;
  const engine = testEngine(oneRule(limit, more), (clock) => {
    store = new FailoverStore(new RedisStore(link, clock), {
      maxKeys: 1000,
      processes: () => processes,
      reportFault: expect.fail,
      clock: new RemoteClock(clock),
    });
    return store;
  });
  onCleanUp(() => store.close());
  return {
    ...engine,
    store: store!,
    link,
    async cut() {
      proxy.set('cut');
      await eventually(() => !link.servers.ownerOf('').available);
    },
    async mend() {
      proxy.set(undefined);
      await eventually(() => link.servers.ownerOf('').available && store.pending === 0);
    },
  };
}
