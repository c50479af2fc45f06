import { eventually } from './eventually.js';
import { startRedisProcess } from './redis.js';

const ARGS = ['--cluster-enabled', 'yes', '--cluster-require-full-coverage', 'no'];

/** Three masters, each with a third of the slots. */
export async function startRedisCluster() {
  const nodes = await Promise.all([0, 1, 2].map(() => startRedisProcess({ args: ARGS })));
  const ownerOf = (slot: number) => Math.floor((slot * 3) / 16_384);
  const slots = Array.from({ length: 16_384 }, (_, slot) => slot);
  for (const [index, { client }] of nodes.entries()) {
    await client.cluster('ADDSLOTS', ...slots.filter((slot) => ownerOf(slot) === index));
    for (const other of nodes.slice(0, index)) await client.cluster('MEET', '127.0.0.1', other.port);
  }
  const ready = ({ client }) =>
    eventually(async () => /state:ok.*slots_ok:16384/s.test(await client.cluster('INFO')), 30_000);
  await Promise.all(nodes.map(ready));
  return { nodes, ownerOf, url: `redis+cluster://${nodes.map(({ port }) => `127.0.0.1:${port}`).join()}` };
}
