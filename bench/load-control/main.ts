// Load control before a real backend, beside no protection and Envoy's adaptive concurrency filter. About 13 minutes.
// `--only REGEX` picks by "case front", `--root PATH` measures another built checkout, and `--chart FILE` draws the first case.
import { writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { cleanUp } from '../../test/support/cleanup.js';
import { fetchMissingPrograms } from '../../test/support/programs.js';
import { markdownTable } from '../tables.js';
import { Backend, CAPACITY } from './backend.js';
import { CASES, type Case } from './cases.js';
import { chartOf, type Line } from './chart.js';
import { Client, type Visit } from './client.js';
import type { StartFront } from './fronts.js';
import { LIMIT, limitAfterRetries } from './retries.js';

const { values } = parseArgs({
  options: { only: { type: 'string', default: '' }, root: { type: 'string', default: '.' }, chart: { type: 'string' } },
});
const root = resolve(values.root);

interface Run {
  readonly of: Case;
  readonly front: string;
  readonly visits: readonly Visit[];
}

async function visitsOf({ service, calm, trouble, patienceMs, event }: Case, start: StartFront): Promise<Visit[]> {
  const backend = new Backend();
  const front = await start({ backend, policy: { services: [service] }, root });
  const client = new Client(front.port, patienceMs);
  const happening = event && sleep(1000 * (calm[1] + event[0])).then(() => event[1](front, backend, root));
  await client.offer(...calm);
  await client.offer(...trouble);
  await Promise.all([client.finish(), happening]);
  return client.visits;
}

const sentIn = ({ visits }: Run, from: number, to: number): Visit[] =>
  visits.filter(({ sentMs }) => sentMs >= 1000 * from && sentMs < 1000 * to);
const inTrouble = (run: Run): Visit[] => sentIn(run, run.of.calm[1], Infinity);
const settled = (run: Run): Visit[] => sentIn(run, run.of.calm[1] + run.of.onsetSeconds, Infinity);
const isServed = ({ end }: Visit): boolean => end === 'served';
const latenciesOf = (visits: Visit[]): number[] =>
  visits.filter(({ end }) => end !== 'shed').map(({ latencyMs }) => latencyMs);
const meanOf = (numbers: number[]): number => numbers.reduce((sum, number) => sum + number, 0) / numbers.length;
const percent = (part: number): string => `${(100 * part).toFixed(1)}%`;
const percentOf = (visits: Visit[], holds: (visit: Visit) => boolean): string =>
  percent(visits.filter(holds).length / visits.length);

function lineOf(run: Run): Line {
  const seconds = Array.from({ length: run.of.calm[1] + run.of.trouble[1] }, (_, second) => second);
  const endings = run.visits.filter(isServed).map(({ sentMs, latencyMs }) => Math.floor((sentMs + latencyMs) / 1000));
  return {
    name: run.front,
    latencyMs: seconds.map((second) => meanOf(latenciesOf(sentIn(run, second, second + 1)))),
    served: seconds.map((second) => endings.filter((ending) => ending === second).length),
  };
}

await fetchMissingPrograms();
const runs: Run[] = [];
for (const one of CASES) {
  for (const [front, start] of Object.entries(one.fronts)) {
    if (!new RegExp(values.only).test(`${one.name} ${front}`)) continue;
    console.error(`Measuring ${one.name}: ${front}`);
    runs.push({ of: one, front, visits: await visitsOf(one, start).finally(cleanUp) });
  }
}

console.log(
  markdownTable(runs, {
    case: (run) => run.of.name,
    front: (run) => run.front,
    'peak ms': (run) => Math.max(...latenciesOf(inTrouble(run))).toFixed(0),
    'mean ms': (run) => meanOf(latenciesOf(settled(run))).toFixed(0),
    'served, of capacity': (run) =>
      percent(meanOf(lineOf(run).served.slice(run.of.calm[1] + run.of.onsetSeconds)) / CAPACITY),
    'subscribers served': (run) =>
      percentOf(
        settled(run).filter(({ isSubscriber }) => isSubscriber),
        isServed,
      ),
    'with the onset': (run) =>
      percentOf(
        inTrouble(run).filter(({ isSubscriber }) => isSubscriber),
        isServed,
      ),
    shed: (run) => percentOf(settled(run), ({ end }) => end === 'shed'),
  }),
);
if (new RegExp(values.only).test('retried-report')) {
  const limit = await limitAfterRetries(root).finally(cleanUp);
  console.log(`\nretried-report: the limit is ${limit} of ${LIMIT}`);
}
if (values.chart)
  writeFileSync(values.chart, chartOf(runs.filter((run) => run.of === CASES[0]).map(lineOf), CASES[0]!.calm[1]));
