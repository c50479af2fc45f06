import { once } from 'node:events';
import { copyFile } from 'node:fs/promises';
import { setImmediate as nextTurn } from 'node:timers/promises';
import slotOf from 'cluster-key-slot';
import { describe, expect, it } from 'vitest';
import { clientFor } from '../../src/store/redis/client.js';
import { createAuthority, createCertificates } from '../support/certificates.js';
import { oneRule } from '../support/engine.js';
import { eventually } from '../support/eventually.js';
import { isRedis62 } from '../support/redis.js';
import { CLUSTER_ARGS, formCluster } from '../support/redis-cluster.js';
import { startSentinel } from '../support/redis-sentinel.js';
import { canTestRedisTls, startTlsRedis, tlsSettings } from '../support/redis-tls.js';
import { startReplica } from '../support/replica.js';
import { startWeir } from '../support/weir.js';
import { hasLeft, range } from './checks.js';

const policy = oneRule('3/hour', { by: 'user' });
const ANY_CLIENT = ['--tls-auth-clients', 'no'];
const trusting = (ca: Buffer) => ({ tls: { certificates: () => ({ ca }) } });

describe.skipIf(!canTestRedisTls()).concurrent('with TLS', () => {
  it('has a listener for every error of a connection that is closed during its handshake', async () => {
    const certificates = await createCertificates();
    const { tlsPort: port } = await startTlsRedis(certificates);
    for (const turns of range(30)) {
      const client = clientFor({ host: '127.0.0.1', port, tls: { ca: certificates.pem.ca } }, 100).on(
        'error',
        () => {},
      );
      for (const _ of range(turns + 1)) await nextTurn();
      const { stream } = client;
      client.disconnect();
      if (!stream.closed) await once(stream, 'close').catch(() => {});
      expect(() => [1, 2].map(() => stream.emit('error', new Error('a TLS alert')))).not.toThrow();
    }
  });

  it("takes a cluster's node with a certificate for the URL's name or for its own address, and no other", async () => {
    const { ca, issue } = await createAuthority();
    const args = [...CLUSTER_ARGS, ...ANY_CLIENT, '--tls-cluster', 'yes'];
    const names = ['DNS:localhost', 'DNS:localhost', 'IP:127.0.0.1', 'DNS:other.test'];
    const nodes = await Promise.all(names.map(async (name) => startTlsRedis(await issue(name), args)));
    const { ownerOf } = await formCluster(nodes);
    const { check, log } = await startReplica(policy, `rediss+cluster://localhost:${nodes[0].tlsPort}`, trusting(ca));

    const users = range(40).map((index) => `user-${index}`);
    const replies = await Promise.all(users.map((user) => check({ user })));
    expect(replies.map(({ degraded }) => degraded)).toEqual(users.map((user) => ownerOf(slotOf(`u=${user}`)) === 3));
    expect(log()).toContain("does not match certificate's altnames");
  });

  it.each([
    ['DNS:localhost', false],
    ['IP:127.0.0.1', false],
    ['DNS:other.test', true],
  ])("on Sentinel's master with a certificate for %s, degraded is %s", async (name, degraded) => {
    const { ca, issue } = await createAuthority();
    const master = await startTlsRedis(await issue(name), ANY_CLIENT);
    const { port } = await startSentinel(master.tlsPort, { tls: await issue('DNS:localhost') });
    const { check, log } = await startReplica(policy, `rediss+sentinel://localhost:${port}/main`, trusting(ca));
    expect(await check({ user: 'a' })).toMatchObject({ degraded, remaining: 2 });
    expect(log().includes("does not match certificate's altnames")).toBe(degraded);
  });

  it('refuses a certificate for localhost where the URL has an address, and one from another CA', async () => {
    const [{ ca, issue }, other] = await Promise.all([createAuthority(), createAuthority()]);
    const { tlsPort } = await startTlsRedis(await issue('DNS:localhost'), ANY_CLIENT);
    const degraded = async (host, ca) =>
      (await (await startReplica(policy, `valkeys://${host}:${tlsPort}`, trusting(ca))).check({ user: 'a' })).degraded;
    expect([
      await degraded('localhost', ca),
      await degraded('127.0.0.1', ca),
      await degraded('localhost', other.ca),
    ]).toEqual([false, true, true]);
  });

  it('reads a renewed CA and client certificate at the next connection, and bears with half-written files', async (test) => {
    test.skip(isRedis62(), 'Redis 6.2 cannot take a certificate and its key in one CONFIG SET');
    const [old, renewed] = await Promise.all([createCertificates(), createCertificates()]);
    const { tlsPort, client } = await startTlsRedis(old);
    const { ca, cert, key } = old.files;
    const weir = await startWeir({
      policy,
      redis: `rediss://localhost:${tlsPort}`,
      args: ['--redis-ca', ca, '--redis-cert', cert, '--redis-key', key],
    });
    const check = async (input) => (await weir.check(input)).body;
    expect(await check({ user: 'a' })).toMatchObject({ degraded: false, remaining: 2 });

    // The new certificate does not fit the old key.
    await copyFile(renewed.files.cert, cert);
    await client.config('SET', ...Object.entries(tlsSettings(renewed)).flat());
    await client.client('KILL', 'TYPE', 'normal');
    await eventually(async () => (await check({ user: 'a', cost: 0 })).degraded);
    await eventually(() => weir.output().includes('Deciding without Redis'));

    await copyFile(renewed.files.key, key);
    await copyFile(renewed.files.ca, ca);
    await hasLeft(2, { check }, { user: 'a' });
  });
});
