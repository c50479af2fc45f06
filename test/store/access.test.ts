import { join } from 'node:path';
import { expect, it } from 'vitest';
import { parseRedisUrl } from '../../src/store/redis/url.js';
import { createCertificates } from '../support/certificates.js';
import { temporaryDirectory } from '../support/cleanup.js';
import { oneRule } from '../support/engine.js';
import { freePort } from '../support/ports.js';
import { startRedisProcess } from '../support/redis.js';
import { canTestRedisTls } from '../support/redis-tls.js';
import { startReplica } from '../support/replica.js';
import { startWeir } from '../support/weir.js';

const policy = oneRule('5/hour');

it.each([
  ['redis://cache', { kind: 'single', tls: false, endpoints: [{ host: 'cache', port: 6379 }], db: 0 }],
  [
    'REDISS://u:p%2F@:w@[::1]:7000/2',
    { tls: true, username: 'u', password: 'p/@:w', endpoints: [{ host: '::1', port: 7000 }], db: 2 },
  ],
  [
    'rediss+cluster://:p@a:1, b:2',
    { kind: 'cluster', tls: true, username: undefined, endpoints: [{ port: 1 }, { port: 2 }] },
  ],
  [
    'redis+sentinel://a,b/main/3',
    { kind: 'sentinel', name: 'main', db: 3, endpoints: [{ port: 26_379 }, { host: 'b' }] },
  ],
  ['valkeys://cache', { kind: 'single', tls: true }],
  [
    'valkey+sentinel://:p?@a/main?sentinelUsername=&sentinelPassword=a+b@c&d?%40%',
    { password: 'p?', name: 'main', sentinel: { username: undefined, password: 'a+b@c&d?@%' } },
  ],
])('reads %s', (url, target) => expect(parseRedisUrl(url)).toMatchObject(target));

it.each([
  ['http://:hunter2@a', 'it starts with redis://'],
  ['redis://:hunter2', 'each server is HOST'],
  ['redis://hunter2@a', ':PASSWORD@'],
  ['redis://:hunter2%@a', '%25'],
  ['redis://:hunter2@a:99999', 'a port is'],
  ['redis://:hunter2@a,b', 'several servers'],
  ['redis+sentinel://:hunter2@a', "the master's name"],
  ['redis://a?password=hunter2', 'its only parameters'],
])('names what is wrong with %s, without the password', (url, reason) => {
  expect(() => parseRedisUrl(url)).toThrow(reason);
  expect(() => parseRedisUrl(url)).not.toThrow('hunter2');
});

it('works as the ACL user that the docs give, over a socket too, and names a wrong password', async () => {
  const socket = join(await temporaryDirectory(), 'redis.sock');
  const { client, port } = await startRedisProcess({ args: ['--unixsocket', socket] });
  const rights = '~weir:* +@scripting +@read +@write -@dangerous +time +info +select +asking +cluster|slots'.split(' ');
  await client.acl('SETUSER', 'weir', 'on', '>hunter2', ...rights);
  await client.acl('SETUSER', 'default', 'off');

  for (const url of [`redis://weir:hunter2@127.0.0.1:${port}`, `redis+unix://weir:hunter2@${socket}`]) {
    const { check, log } = await startReplica(policy, url);
    expect([(await check()).degraded, log()]).toEqual([false, '']);
  }
  for (const [credentials, reason] of [
    ['weir:hunter3@', 'user name or password is wrong'],
    ['', 'wants a password'],
  ]) {
    const { check, log } = await startReplica(policy, `redis://${credentials}127.0.0.1:${port}`);
    expect((await check()).degraded).toBe(true);
    expect(log()).toContain(reason);
    expect(log()).not.toContain('hunter');
  }
});

it.skipIf(!canTestRedisTls())('reaches Redis over TLS, with a private CA and a client certificate', async () => {
  const { files, pem } = await createCertificates();
  const port = await freePort();
  await startRedisProcess({
    args: [
      '--tls-port',
      `${port}`,
      '--tls-cert-file',
      files.cert,
      '--tls-key-file',
      files.key,
      '--tls-ca-cert-file',
      files.ca,
    ],
  });
  const redis = `rediss://127.0.0.1:${port}`;
  const weir = await startWeir({
    policy,
    redis,
    args: ['--redis-ca', files.ca, '--redis-cert', files.cert, '--redis-key', files.key],
  });
  expect((await weir.check()).body).toMatchObject({ remaining: 4, degraded: false });

  const untrusting = await startReplica(policy, redis, {
    tls: { certificates: () => ({ cert: pem.cert, key: pem.key }) },
  });
  expect(untrusting.log()).toContain('certificate');
  expect(
    (await (await startReplica(policy, redis, { tls: { certificates: () => ({ ca: pem.ca }) } })).check()).degraded,
  ).toBe(true);
});
