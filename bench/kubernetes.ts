// The memory of `weir serve`, and the longest wait of a check, while it follows a large cluster. Linux only.
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { cleanUp } from '../test/support/cleanup.js';
import { eventually } from '../test/support/eventually.js';
import { startWeir } from '../test/support/weir.js';
import { startLargeCluster } from './large-cluster.js';
import { endProbe, waitsDuring } from './waits.js';

const WORKLOADS = ['pods', 'replicasets', 'services'];
const PHASE_TIMEOUT_MS = 300_000;
const BATCH = 500;
const PROBING_PODS = 5000;
/** The old generation that Node 20 chooses in a container of 512Mi, and the young one that the image sets. */
const CONTAINER_HEAP = '--max-old-space-size=256 --max-semi-space-size=16';
/** Runs inside Weir, and prints the CPU time of each long turn of the event loop. Other processes do not add to that. */
const TURN_PROBE = `
  import { readFileSync } from 'node:fs';
  let before = Infinity;
  setInterval(() => {
    const now = parseInt(readFileSync('/proc/thread-self/schedstat', 'latin1')) / 1e6;
    if (now - before > 5) console.log('turn took', now - before);
    before = now;
  }, 1).unref();`;

const { values } = parseArgs({
  options: {
    pods: { type: 'string', default: '150000' },
    'pods-each': { type: 'string', default: '10' },
    'rate-limits': { type: 'string', default: '3000' },
    'unique-labels': { type: 'boolean', default: false },
    /** Lets Node size its heap for this machine, not for the container. */
    'free-heap': { type: 'boolean', default: false },
    /** Another build's `weir` command. */
    bin: { type: 'string' },
  },
});
const pods = Number(values.pods);

let weirOutput = (): string => '';

try {
  const cluster = await startLargeCluster({
    pods,
    podsEach: Number(values['pods-each']),
    rateLimits: Number(values['rate-limits']),
    uniqueLabels: values['unique-labels'],
  });
  const probe = `--import=data:text/javascript,${encodeURIComponent(TURN_PROBE)}`;
  const weir = await startWeir({
    args: ['--kubeconfig', cluster.kubeconfig],
    env: { NODE_OPTIONS: values['free-heap'] ? probe : `${probe} ${CONTAINER_HEAP}` },
    bin: values.bin,
  });
  weirOutput = weir.output;
  const checkFrom = (index: number) => ({
    labels: { source: cluster.podReference(index % pods), destination: cluster.podReference(0) },
  });
  const peakMiB = (): number =>
    Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${weir.pid}/status`, 'utf8'))![1]) / 1024;

  /** Does `act` to each kind, and sends one check after another until `tailMs` after Weir watches them all again. */
  async function phase(
    name: string,
    plurals: string[],
    act: (plural: string) => unknown,
    tailMs = 1000,
  ): Promise<void> {
    const outputFrom = weir.output().length;
    const work = async (): Promise<void> => {
      await Promise.all(plurals.map(act));
      await eventually(() => plurals.every(cluster.isWatched), PHASE_TIMEOUT_MS);
      await sleep(tailMs);
    };
    const checks = Array.from({ length: PROBING_PODS }, (_, index) => checkFrom(index * 29));
    const { seconds, longestMs } = await waitsDuring(work, weir.httpPort, checks);
    const output = weir.output().slice(outputFrom);
    const longestTurnMs = Math.max(5, ...[...output.matchAll(/turn took (\S+)/g)].map(([, ms]) => Number(ms)));
    const figures = [seconds, longestMs, longestTurnMs, peakMiB()];
    console.log(`| ${name} | ${figures.map((figure) => figure.toFixed(0)).join(' | ')} |`);
  }

  for (let sent = 0; sent < BATCH; sent++) await weir.post('/v1/check', checkFrom(sent));
  console.log(`${pods} Pods of ${cluster.podBytes} bytes. Before the first list, ${peakMiB().toFixed(0)} MiB.\n`);
  console.log(
    '| Phase | Seconds | Longest wait, ms | Longest turn, CPU ms | Peak resident MiB |\n|---|---|---|---|---|',
  );
  await phase("Nothing, to show the machine's own noise", [], () => {}, 10_000);
  await phase('First list of workloads', WORKLOADS, cluster.allow);
  await phase('First list of RateLimits', ['ratelimits', 'httproutegroups'], cluster.allow);
  // Weir remembers the names of each Pod that has called.
  for (let first = 0; first < pods; first += BATCH)
    await weir.post('/v1/check/batch', { checks: Array.from({ length: BATCH }, (_, at) => checkFrom(first + at)) });
  await phase('RateLimits again, unchanged', ['ratelimits'], cluster.expireWatch);
  await phase('Second list, unchanged', WORKLOADS, cluster.expireWatch);
  cluster.rollOut();
  await phase('Third list, a tenth of the Pods replaced', WORKLOADS, cluster.expireWatch);
  cluster.rollOut();
  await phase('An event for a tenth of the Pods', ['pods'], (plural) => cluster.sendEvents(plural, pods / 10));
} catch (error) {
  console.error(/FATAL ERROR.*/.exec(weirOutput())?.[0] ?? weirOutput().slice(-2000));
  throw error;
} finally {
  endProbe();
  await cleanUp();
}
