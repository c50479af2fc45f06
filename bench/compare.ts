import { Redis } from 'ioredis';
import { onCleanUp } from '../test/support/cleanup.js';
import { startRedisProcess } from '../test/support/redis.js';
import { CASES, type CaseName, needsPeer } from './cases.js';
import type { ContenderName } from './contenders.js';
import { type Entrant, enter } from './entrant.js';
import type { Options } from './options.js';

const SHARE_OF_FULL_LOAD = 1 / 4;

type FullLoad = Awaited<ReturnType<Entrant['atFullLoad']>>;
type FixedRate = Awaited<ReturnType<Entrant['atFixedRate']>>;

/** Medians of the rounds. CPU is for one check, latency for one call. */
export interface Result extends FullLoad, FixedRate {
  case: CaseName;
  contender: ContenderName;
  fixedChecksPerSecond: number;
  rounds: { fullLoad: FullLoad[]; fixedRate: FixedRate[] };
}

export async function compare(name: CaseName, { rounds, seconds, warmUpSeconds, peer }: Options): Promise<Result[]> {
  const chosen = CASES[name];
  // A new Redis for each case, or it would be charged for expiring the last one's keys.
  const redis = needsPeer(chosen) ? await joinRedis(peer!.redisUrl) : await startRedisProcess();
  const entrants: Entrant[] = [];
  for (const contender of chosen.contenders) entrants.push(await enter(contender, { ...chosen, redis, peer }));

  for (const entrant of entrants) await entrant.atFullLoad(warmUpSeconds);
  const fullLoad = await alternate(entrants, rounds, (entrant) => entrant.atFullLoad(seconds));
  const slowest = Math.min(...fullLoad.map((samples) => medians(samples).checksPerSecond));
  const fixedChecksPerSecond = slowest * SHARE_OF_FULL_LOAD;
  const fixedRate = await alternate(entrants, rounds, (entrant) => entrant.atFixedRate(seconds, fixedChecksPerSecond));
  for (const entrant of entrants) await entrant.auditMetrics();

  return entrants.map((entrant, index) => ({
    case: name,
    contender: entrant.name,
    ...medians(fullLoad[index]!),
    fixedChecksPerSecond,
    ...medians(fixedRate[index]!),
    rounds: { fullLoad: fullLoad[index]!, fixedRate: fixedRate[index]! },
  }));
}

/** Gives each entrant's samples. Taking turns spreads the machine's drift over all of them. */
async function alternate<Sample>(entrants: Entrant[], rounds: number, measure: (entrant: Entrant) => Promise<Sample>) {
  const samples = entrants.map((): Sample[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, entrant] of entrants.entries()) samples[index]!.push(await measure(entrant));
  }
  return samples;
}

function medians<Figure extends string>(samples: Record<Figure, number>[]): Record<Figure, number> {
  const result = { ...samples[0]! };
  for (const figure in result) {
    const sorted = samples.map((sample) => sample[figure]).sort((a, b) => a - b);
    result[figure] = (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2;
  }
  return result;
}

async function joinRedis(url: string) {
  const client = new Redis(url, { lazyConnect: true, retryStrategy: null });
  onCleanUp(() => client.disconnect());
  await client.connect();
  return { url, client };
}
