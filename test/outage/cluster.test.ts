import slotOf from 'cluster-key-slot';
import { expect, it } from 'vitest';
import { countAllowed } from '../support/engine.js';
import { eventually } from '../support/eventually.js';
import { startLoad } from '../support/load.js';
import { startRedisCluster } from '../support/redis-cluster.js';
import { startReplica } from '../support/replica.js';

const { nodes, ownerOf, url } = await startRedisCluster();
const policy = {
  rules: [
    { name: 'per-user', by: 'user', limit: ['50/hour', '1000/day'], overrides: { mover: ['1e9/hour', '1e9/day'] } },
    { name: 'per-team', by: 'label.team', limit: '120/hour' },
  ],
};
const replicas = await Promise.all([1, 2].map(() => startReplica(policy, url)));
const check = (index, input) => replicas[index % 2].check(input);
const degradedSoFar = async () =>
  (await replicas[0].metric('weir_degraded_checks_total')) + (await replicas[1].metric('weir_degraded_checks_total'));

it.each(['plain', '{}', '{a}b', '}{'])('counts the user %s exactly', async (user) => {
  expect(await countAllowed(300, (index) => check(index, { user }))).toBe(50);
});

it('never admits too much across slots, and refunds what a denied check took', async () => {
  const input = (index) => ({ user: `member-${index % 5}`, labels: { team: 'a' } });
  let passed = await countAllowed(600, (index) => check(index, input(index)));
  expect(passed).toBeLessThanOrEqual(120);
  await Promise.all(replicas.map(({ runtime }) => runtime.reload()));
  for (let index = 0; index < 300; index++) passed += Number((await check(0, input(index))).allowed);
  expect(passed).toBe(120);
  const members = await Promise.all(
    [0, 1, 2, 3, 4].map((member) => check(0, { user: `member-${member}`, cost: 0, dryRun: true })),
  );
  expect(members.reduce((used, { limits }) => used + 1000 - limits[1].remaining, 0)).toBe(120);
});

it('counts exactly while a slot moves under load', async () => {
  const slot = slotOf('u=mover');
  const [from, to] = [nodes[ownerOf(slot)], nodes[(ownerOf(slot) + 1) % 3]];
  const [fromId, toId] = await Promise.all([from, to].map(({ client }) => client.cluster('MYID')));
  const load = startLoad((index) => check(index, { user: 'mover' }));
  const goesOn = () => load.until(({ allowed }) => allowed);
  await goesOn();
  await to.client.cluster('SETSLOT', slot, 'IMPORTING', fromId);
  await from.client.cluster('SETSLOT', slot, 'MIGRATING', toId);
  await goesOn();
  for (const key of await from.client.cluster('GETKEYSINSLOT', slot, 10))
    await from.client.migrate('127.0.0.1', to.port, key, 0, 5000);
  await goesOn();
  for (const { client } of new Set([to, from, ...nodes])) await client.cluster('SETSLOT', slot, 'NODE', toId);
  await goesOn();
  const passed = (await load.stop()).length;
  expect((await check(0, { user: 'mover', cost: 0 })).remaining).toBe(1e9 - passed);
  expect(await degradedSoFar()).toBe(0);
});

it('says so when a cluster is given as one server', async () => {
  const { passing, check, log } = await startReplica(policy, nodes[0].url);
  await eventually(async () => {
    await passing(1, { user: 'x', labels: { team: 'x' } });
    expect(log()).toContain('use redis+cluster://');
  });
  expect((await check({ user: 'y', labels: { team: 'y' } })).degraded).toBe(true);
});

it('degrades only the keys of a master that is down', async () => {
  await nodes[1].kill();
  const users = Array.from({ length: 60 }, (_, index) => `user-${index}`);
  const degraded = () => Promise.all(users.map(async (user) => (await check(0, { user, cost: 0 })).degraded));
  expect(await degraded()).toEqual(users.map((user) => ownerOf(slotOf(`u=${user}`)) === 1));
  await nodes[1].restart();
  await eventually(async () => !(await degraded()).includes(true), 20_000);
});
