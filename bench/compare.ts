import { CASES, type Case, type CaseName } from './cases.js';
import type { Entrant } from './entrant.js';
import { lineUp } from './line-up.js';
import type { Options } from './options.js';
import { alternate, medians } from './rounds.js';

type FullLoad = Awaited<ReturnType<Entrant['atFullLoad']>>;
type FixedRate = Awaited<ReturnType<Entrant['atFixedRate']>>;

/** Medians of the rounds. CPU is for one check, latency for one call. */
export interface Result extends FullLoad, FixedRate {
  case: CaseName;
  contender: Entrant['name'];
  /** The most after any round. Memory rises and falls with the collections, so a median would flatter it. */
  peakMiB: number;
  fixedChecksPerSecond: number;
  rounds: { fullLoad: FullLoad[]; fixedRate: FixedRate[] };
}

export async function compare(name: CaseName, options: Options): Promise<Result[]> {
  const { rounds, seconds } = options;
  const { shareOfFullLoad = 1 / 4 }: Case = CASES[name];
  const entrants = await lineUp(name, options);
  const fullLoad = await alternate(entrants, rounds, (entrant) => entrant.atFullLoad(seconds));
  const slowest = Math.min(...fullLoad.map((samples) => medians(samples).checksPerSecond));
  const fixedChecksPerSecond = slowest * shareOfFullLoad;
  const fixedRate = await alternate(entrants, rounds, (entrant) => entrant.atFixedRate(seconds, fixedChecksPerSecond));
  for (const entrant of entrants) await entrant.auditMetrics();

  return entrants.map((entrant, index) => ({
    case: name,
    contender: entrant.name,
    ...medians(fullLoad[index]!),
    peakMiB: Math.max(...fullLoad[index]!.map(({ rssMiB }) => rssMiB)),
    fixedChecksPerSecond,
    ...medians(fixedRate[index]!),
    rounds: { fullLoad: fullLoad[index]!, fixedRate: fixedRate[index]! },
  }));
}
