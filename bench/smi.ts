// What a check costs the engine with one RateLimit and with a thousand, and what a Pod's event costs.
import { parseAddress } from '../src/request/address.js';
import { startApiStandIn } from '../test/support/api-stand-in.js';
import { cleanUp } from '../test/support/cleanup.js';
import { eventually } from '../test/support/eventually.js';
import { application, pod, rateLimit } from '../test/support/kubernetes-objects.js';
import { startReplica } from '../test/support/replica.js';

import { microsecondsEach } from './engine-time.js';

const PODS_EACH = 10;
const ipOf = (app: number, index: number): string => `10.${app >> 8}.${app & 255}.${index + 1}`;

async function cluster(apps: number) {
  const api = await startApiStandIn(500);
  for (let app = 0; app < apps; app++) {
    const limit = {
      to: `Service/app-${app}`,
      from: [`Deployment/app-${(app + 1) % apps}`],
      rate: '1000000r/s',
      burst: 1e6,
      delay: 'nodelay',
    };
    api.apply(
      application(
        `app-${app}`,
        Array.from({ length: PODS_EACH }, (_, index) => ipOf(app, index)),
      ),
      rateLimit(`limit-${app}`, limit),
    );
  }
  const { runtime } = await startReplica({});
  await runtime.followCluster({ kubeconfig: api.kubeconfig });
  const { engine } = runtime.checks;
  await eventually(() => engine.policy.rules.length === apps && api.watching() === 5, 60_000);

  /** Calls go to `spread` of the applications in turn. */
  const checking = (spread: number) => (sent: number) => {
    const app = sent % spread;
    const connection = {
      source: ipOf((app + 1) % apps, sent % 7),
      destination: ipOf(app, Math.floor(sent / spread) % PODS_EACH),
    };
    return engine.check({ connection, ip: parseAddress(connection.source) });
  };
  return { api, engine, checking };
}

try {
  const [small, large] = [await cluster(1), await cluster(1000)];
  await microsecondsEach({
    '1 resource, 10 Pods': small.checking(1),
    '1,000 resources, 10,000 Pods, the same calls': large.checking(1),
    '1,000 resources, 10,000 Pods, calls to all': large.checking(1000),
  });

  const { policy } = large.engine;
  for (let index = 0; index < 1000; index++)
    large.api.apply(pod(`new-${index}`, 'app-1', `10.99.${index >> 8}.${index & 255}`));
  const newest = { source: '10.99.3.231', destination: ipOf(0, 0) };
  await eventually(async () => (await large.engine.check({ connection: newest })).top !== undefined);
  console.log(`1,000 Pod events recompiled ${large.engine.policy === policy ? 'nothing' : 'THE POLICY'}`);
} finally {
  await cleanUp();
}
