import { setTimeout as sleep } from 'node:timers/promises';
import { startRedisProcess } from '../../test/support/redis.js';
import { startReplica } from './fronts.js';

export const LIMIT = 1000;
const POLICY = {
  signals: { failing: { errors: '10%' } },
  rules: [{ name: 'all', limit: `${LIMIT}/s`, tighten: 'failing' }],
};

/** Two replicas hear of 100 good requests, and 100 times of one that failed. Gives the limit that is then in force. */
export async function limitAfterRetries(root: string): Promise<number> {
  const redis = await startRedisProcess();
  const replicas = await Promise.all([1, 2].map(() => startReplica(root, POLICY, redis)));
  const check = async () => (await replicas[0]!.check({})).body;
  const { ticket: failed } = await check();
  for (let count = 0; count < 100; count++) {
    const { post } = replicas[count % 2]!;
    await post('/v1/report', { ticket: (await check()).ticket, status: 200 });
    await post('/v1/report', { ticket: failed, status: 500 });
  }
  await sleep(3000);
  return (await check()).limit;
}
