import { existsSync } from 'node:fs';
import { cp, readFile, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { beforeAll, describe, expect, test } from 'vitest';
import { temporaryDirectory } from './support/cleanup.js';
import { grpcClient } from './support/grpc.js';
import { runOrThrow } from './support/processes.js';
import { startRedis, type TestRedis } from './support/redis.js';
import { startWeir } from './support/weir.js';

const INSTALL_TIMEOUT_MS = 600_000;
const root = fileURLToPath(new URL('..', import.meta.url));
const manifest = JSON.parse(await readFile(join(root, 'package.json'), 'utf8'));

const policy = `
version: 1
rules:
  - { name: per-user, by: user, limit: 1/hour }
`;

// What a user of the package would write. The expected errors prove that its types are more than `any`.
const programs = {
  library: `
    import { createLimiter } from 'weir';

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
  `,
  fastify: `
    import Fastify from 'fastify';
    import { createLimiter } from 'weir';
    import { rateLimit } from 'weir/fastify';

    const limiter = createLimiter({ policy: 'policy.yaml' });
    const app = Fastify();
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
    project = await projectDependingOn(await publish(await copyOfWorkTree()));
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

  test.each([
    ['library', 'true,false,true'],
    ['fastify', '200,429'],
    ['express', '200,429'],
  ] as const)('a program using the %s import type-checks, runs and exits', async (name, printed) => {
    const options = { cwd: project, env: { REDIS_URL: redis.url } };
    await writeFile(join(project, `${name}.ts`), programs[name]);
    const compilerFlags = ['--strict', '--module', 'nodenext', '--target', 'es2023', '--types', 'node'];
    await runOrThrow(join(root, 'node_modules/.bin/tsc'), [...compilerFlags, `${name}.ts`], options);

    expect(await runOrThrow(process.execPath, [`${name}.js`], options)).toBe(`${printed}\n`);
  });
});

/** Packing rebuilds dist/, which other tests may be running, so it happens in a copy. */
async function copyOfWorkTree(): Promise<string> {
  const copy = await temporaryDirectory();
  const listing = await runOrThrow('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], {
    cwd: root,
  });
  const files = listing.split('\0').filter((file) => file && existsSync(join(root, file)));
  for (const file of files) await cp(join(root, file), join(copy, file));
  return copy;
}

async function packedTarball(source: string): Promise<string> {
  await symlink(join(root, 'node_modules'), join(source, 'node_modules'));
  await runOrThrow('npm', ['pack'], { cwd: source });
  return join(source, `${manifest.name}-${manifest.version}.tgz`);
}

async function gitUrl(source: string): Promise<string> {
  const settings = ['-c', 'user.name=Test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgSign=false'];
  for (const command of [['init'], ['add', '.'], ['commit', '--message', 'Snapshot']]) {
    await runOrThrow('git', [...settings, ...command], { cwd: source });
  }
  return `git+${pathToFileURL(source)}`;
}

async function projectDependingOn(weir: string): Promise<string> {
  const project = await temporaryDirectory();
  const versions = { ...manifest.dependencies, ...manifest.devDependencies };
  const others = ['fastify', 'express', '@types/express', '@types/node'].map((name) => `${name}@${versions[name]}`);
  await writeFile(join(project, 'package.json'), JSON.stringify({ type: 'module', private: true }));
  await writeFile(join(project, 'policy.yaml'), policy);
  await runOrThrow('npm', ['install', '--no-audit', '--no-fund', '--prefer-offline', weir, ...others], {
    cwd: project,
  });
  return project;
}
