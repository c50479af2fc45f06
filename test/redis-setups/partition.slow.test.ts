import slotOf from 'cluster-key-slot';
import { expect, it } from 'vitest';
import { oneRule } from '../support/engine.js';
import { eventually } from '../support/eventually.js';
import { startLoad } from '../support/load.js';
import { freePort } from '../support/ports.js';
import { startProxy } from '../support/proxy.js';
import { isRedis62, startRedisProcess } from '../support/redis.js';
import { CLUSTER_ARGS, formCluster, meet, seesWholeCluster } from '../support/redis-cluster.js';
import { startReplica } from '../support/replica.js';
import { range } from './checks.js';

/** A node that the others reach through a proxy, and that calls them from an address of its own. */
async function startNode(index: number) {
  const [port, source] = [await freePort(), `127.0.0.${10 + index}`];
  const bus = await startProxy(port + 10_000);
  const settings = {
    'cluster-node-timeout': 1500,
    'cluster-announce-ip': '127.0.0.1',
    'cluster-announce-bus-port': bus.port,
    'bind-source-addr': source,
    'repl-diskless-sync-delay': 0,
    'protected-mode': 'no',
  };
  const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, `${value}`]);
  return Object.assign(await startRedisProcess({ port, args: [...CLUSTER_ARGS, ...args] }), { bus, source });
}

// Redis 6.2 has no bind-source-addr.
it.skipIf(isRedis62())(
  'is not degraded by a master that is cut off from its cluster, once its replica is promoted',
  {
    timeout: 90_000,
  },
  async () => {
    const nodes = await Promise.all(range(4).map(startNode));
    const [isolated, , , standby] = nodes;
    const { url, ownerOf } = await formCluster(nodes.slice(0, 3));
    for (const master of nodes.slice(0, 3)) await meet(standby, master);
    await seesWholeCluster(standby);
    await standby.client.cluster('REPLICATE', await isolated.client.cluster('MYID'));
    await eventually(async () => (await standby.client.info('replication')).includes('master_link_status:up'));
    for (const { client } of nodes) await eventually(async () => (await client.cluster('NODES')).includes('slave'));

    const policy = oneRule('1e9/hour', { by: 'user' });
    const user = range(20)
      .map(String)
      .find((user) => ownerOf(slotOf(`u=${user}`)) === 0);
    const running = await startReplica(policy, url);
    expect((await running.check({ user })).degraded).toBe(false);

    isolated.bus.set('cut');
    for (const { bus } of nodes) bus.cutFrom(isolated.source);
    await eventually(async () => (await standby.client.role())[0] === 'master', 30_000);
    await eventually(async () => (await isolated.client.cluster('INFO')).includes('state:fail'));
    const newcomer = await startReplica(policy, url);
    const replicas = [running, newcomer];
    for (const { check } of replicas) await eventually(async () => !(await check({ user })).degraded);

    // Each replica asks a node for the slots once a second. This is long enough for it to ask every node.
    const until = performance.now() + 6000;
    const load = startLoad((index) => replicas[index % 2].check({ user }), 2);
    await eventually(() => performance.now() > until);
    const replies = await load.stop();
    expect(replies.filter(({ degraded }) => degraded !== false).length, `degraded, of ${replies.length}`).toBe(0);
    expect(await Promise.all(replicas.map(({ metric }) => metric('weir_redis_nodes_down')))).toEqual([0, 0]);
  },
);
