import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { startApiStandIn, writeKubeconfig } from '../support/api-stand-in.js';
import { eventually } from '../support/eventually.js';
import { grpcClient } from '../support/grpc.js';
import { application, rateLimit } from '../support/kubernetes-objects.js';
import { metricValue } from '../support/metrics.js';
import { runOrThrow } from '../support/processes.js';
import { startRedis, type TestRedis } from '../support/redis.js';
import { startWeir } from '../support/weir.js';
import { FRAMEWORKS, gitUrl, INSTALL_TIMEOUT_MS, manifest, ownTool, packedTarball, projectWith } from './project.js';

const policy = `
version: 1
rules:
  - { name: per-user, by: user, limit: 1/hour }
`;

// What a user of the package would write. The expected errors prove that its types are more than `any`.
const programs = {
  library: `
    import { createLimiter, type Policy } from 'weir';

    const fromFile = createLimiter({ policy: 'policy.yaml', redis: process.env.REDIS_URL });
    const fromObject = createLimiter({
      policy: { version: 1, rules: [{ name: 'per-user', by: 'user', limit: '1/hour' }] },
      redis: process.env.REDIS_URL,
    });
    const user = 'library';
    const results = [await fromFile.check({ user }), await fromObject.check({ user })];
    await fromObject.adjust({ user, delta: -1 });
    results.push(await fromObject.check({ user }));
    console.log(results.map(({ allowed }) => allowed).join());
    await Promise.all([fromFile.close(), fromObject.close()]);

    // @ts-expect-error
    () => fromFile.check({ cost: 'one' });
    () => fromFile.check({ user: 7, apiKey: 7n });

    const rules = [{ name: 'a', limit: '1/s', onStoreFailure: 'deny' }];
    const typed: Policy = { rules };
    (object: object, record: Record<string, unknown>) => [
      createLimiter({ policy: typed, logger: console }),
      createLimiter({ policy: object }),
      createLimiter({ policy: record }),
      createLimiter({ policy: { version: 1, rules: [object] } }),
      createLimiter({ policy: { rules: [record] } }),
      createLimiter({ policy: JSON.parse('{}') }),
    ];
    // @ts-expect-error
    () => createLimiter({ policy: { rules: [{ name: 'a', limt: '1/s' }] } });
    // @ts-expect-error
    () => createLimiter({ policy: { rule: [] } });
  `,
  fastify: `
    import Fastify from 'fastify';
    import { createLimiter } from 'weir';
    import { rateLimit } from 'weir/fastify';

    const limiter = createLimiter({ policy: 'policy.yaml' });
    const app = Fastify();
    () => createLimiter({ policy: 'policy.yaml', logger: app.log });
    await app.register(rateLimit, { limiter, identify: (request) => ({ user: request.hostname }) });
    app.get('/', () => 'hello');
    const url = await app.listen({ host: '127.0.0.1', port: 0 });
    console.log([(await fetch(url)).status, (await fetch(url)).status].join());
    await Promise.all([app.close(), limiter.close()]);

    // @ts-expect-error
    () => app.register(rateLimit, { limiter: 'none' });
  `,
  express: `
    import { once } from 'node:events';
    import type { AddressInfo } from 'node:net';
    import express, { type Request } from 'express';
    import { createLimiter } from 'weir';
    import { rateLimit } from 'weir/express';

    const limiter = createLimiter({ policy: 'policy.yaml' });
    const app = express();
    app.use(rateLimit({ limiter, identify: (request: Request) => ({ user: request.hostname }) }));
    app.get('/', (_, response) => response.send('hello'));
    const server = app.listen(0, '127.0.0.1');
    await once(server, 'listening');
    const url = 'http://127.0.0.1:' + (server.address() as AddressInfo).port;
    console.log([(await fetch(url)).status, (await fetch(url)).status].join());
    server.close().closeAllConnections();
    await limiter.close();

    // @ts-expect-error
    () => rateLimit({ limiter: 'none' });
  `,
};

describe.each([
  ['npm pack', packedTarball],
  ['a git URL', gitUrl],
])('installed from %s', (_, publish) => {
  let project: string;
  let bin: string;
  let redis: TestRedis;

  beforeAll(async () => {
    project = await projectWith('module', [await publish(), ...FRAMEWORKS]);
    await writeFile(join(project, 'policy.yaml'), policy);
    bin = join(project, 'node_modules/.bin/weir');
    redis = await startRedis();
  }, INSTALL_TIMEOUT_MS);

  test('the command knows its version', async () => {
    expect(await runOrThrow(bin, ['--version'], { cwd: project })).toContain(manifest.version);
  });

  test('the command serves HTTP, gRPC and the dashboard, so it found its protos, its Lua and its page', async () => {
    const weir = await startWeir({ bin, policy, redis: redis.url });
    const grpc = grpcClient(weir.grpcPort);

    expect((await weir.check({ user: 'ada' })).body).toMatchObject({ allowed: true, degraded: false });
    expect(await grpc.check({ user: 'ada' })).toMatchObject({ allowed: false, degraded: false });
    expect(await redis.client.keys('*per-user*')).toHaveLength(1);
    for (const path of ['/', '/app.js', '/app.css']) expect((await fetch(weir.admin + path)).status).toBe(200);
    grpc.close();
    expect(await weir.stop()).toBe(0);
  });

  test("the command reads Kubernetes with a token from the kubeconfig's exec plugin", async () => {
    const api = await startApiStandIn();
    api.apply(
      application('shop', ['127.0.0.1']),
      application('one', ['127.0.1.1']),
      rateLimit('one', { from: ['Deployment/one'] }),
    );
    const exec = { command: 'echo', args: [JSON.stringify({ status: { token: 'first' } })] };
    const kubeconfig = await writeKubeconfig({ server: api.url }, { exec });
    const weir = await startWeir({ bin, args: ['--kubernetes', '--kubeconfig', kubeconfig] });
    await eventually(async () => metricValue(await weir.metrics(), 'weir_policy_rules') === 1);
    expect(await weir.stop()).toBe(0);
  });

  test.each([
    ['library', 'true,false,true'],
    ['fastify', '200,429'],
    ['express', '200,429'],
  ] as const)('a program using the %s import type-checks, runs and exits', async (name, printed) => {
    const options = { cwd: project, env: { REDIS_URL: redis.url } };
    await writeFile(join(project, `${name}.ts`), programs[name]);
    const compilerFlags = ['--strict', '--module', 'nodenext', '--target', 'es2023', '--types', 'node'];
    await runOrThrow(ownTool('tsc'), [...compilerFlags, `${name}.ts`], options);

    expect(await runOrThrow(process.execPath, [`${name}.js`], options)).toBe(`${printed}\n`);
  });
});
