import { CASES, type Case, type CaseName, needsPeer, redisKindOf } from './cases.js';
import { CONTENDERS, type Contender } from './contenders.js';
import { type Entrant, enter } from './entrant.js';
import type { Options } from './options.js';
import { joinDeployment, startDeployment } from './redis.js';

/** Starts a case's Redis and its contenders, and warms them up. */
export async function lineUp(name: CaseName, { warmUpSeconds, peer, earlier }: Options): Promise<Entrant[]> {
  const chosen: Case = CASES[name];
  // A new Redis for each case, or it would be charged for expiring the last one's keys.
  const shared = needsPeer(chosen) ? await joinDeployment(peer!.redisUrl) : await startDeployment(redisKindOf(chosen));
  const entrants: Entrant[] = [];
  for (const contender of chosen.contenders) {
    const { ownRedis }: Contender = CONTENDERS[contender];
    const redis = ownRedis ? await startDeployment(ownRedis) : shared;
    entrants.push(await enter(contender, { ...chosen, redis, peer }));
  }
  if (earlier) entrants.unshift(await enter(chosen.contenders[0]!, { ...chosen, redis: shared, earlier }));

  for (const entrant of entrants) await entrant.atFullLoad(warmUpSeconds);
  return entrants;
}
