import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { beforeAll, expect, test } from 'vitest';
import { temporaryDirectory } from '../support/cleanup.js';
import { runOrThrow } from '../support/processes.js';
import { startRedis } from '../support/redis.js';
import { FRAMEWORKS, INSTALL_TIMEOUT_MS, install, ownTool, packedTarball, projectWith } from './project.js';

// The package in a CommonJS project, with the tools that such projects have.

const redis = await startRedis();
let tarball: string;
let project: string;
let installedMB: number;

beforeAll(async () => {
  tarball = await packedTarball();
  project = await projectWith('commonjs', [tarball]);
  installedMB = (Number.parseInt(await runOrThrow('du', ['-sk', 'node_modules'], { cwd: project }), 10) * 1024) / 1e6;
  await install(project, [...FRAMEWORKS, 'typescript@5.9', 'jest@30']);
}, INSTALL_TIMEOUT_MS);

const runIn = (cwd: string, command: string, ...args: string[]) =>
  runOrThrow(command, args, { cwd, env: { REDIS_URL: redis.url } });

/** Prints "true,false" only if the Lua scripts ran. */
const programFor = (user: string) => `
  import { createLimiter } from 'weir';
  import { rateLimit as forExpress } from 'weir/express';
  import { rateLimit as forFastify } from 'weir/fastify';

  async function main() {
    const policy = { rules: [{ name: 'per-user', by: 'user', limit: '1/hour' }] };
    const limiter = createLimiter({ policy, redis: process.env.REDIS_URL, redisTimeoutMs: 10_000 });
    forExpress({ limiter });
    const results = [await limiter.check({ user: '${user}' }), await limiter.check({ user: '${user}' })];
    console.log(typeof forFastify, results.map(({ allowed, degraded }) => degraded || allowed).join());
    await limiter.close();
  }
  main();
`;
const PRINTED = 'function true,false\n';

test('an install takes under 60 MB', () => {
  expect(installedMB).toBeLessThan(60);
});

test.each([
  ['publint', ['--strict']],
  ['attw', []],
])('%s finds no fault', async (tool, args) => {
  expect(await runOrThrow(ownTool(tool), [tarball, ...args])).toMatch(/All good|No problems found/);
});

test.each(['commonjs', 'node16'])('TypeScript imports it with module: %s', async (module) => {
  await writeFile(join(project, `${module}.ts`), programFor(module));
  const flags = ['--strict', '--esModuleInterop', '--module', module, '--target', 'es2022', '--types', 'node'];
  await runIn(project, 'node_modules/.bin/tsc', ...flags, `${module}.ts`);
  expect(await runIn(project, process.execPath, `${module}.js`)).toBe(PRINTED);
});

test.each([
  ['cjs', 'app.cjs'],
  ['esm', 'app.mjs'],
] as const)('a minified %s bundle from esbuild runs with no other file', async (format, name) => {
  const elsewhere = await temporaryDirectory();
  const stdin = { contents: programFor(format), resolveDir: project };
  const outfile = join(elsewhere, name);
  const { warnings } = buildSync({ stdin, outfile, format, bundle: true, minify: true, platform: 'node' });
  expect(warnings).toEqual([]);
  expect(await runIn(elsewhere, process.execPath, name)).toBe(PRINTED);
});

test('Jest loads it with no configuration', async () => {
  const source = `
    test.each([1, 2])('limits, on load %i', async (user) => {
      jest.resetModules();
      const policy = { rules: [{ name: 'per-user', by: 'user', match: { pathRegex: '^/a+$' }, limit: '1/hour' }] };
      const limiter = require('weir').createLimiter({ policy, redis: process.env.REDIS_URL, redisTimeoutMs: 10_000 });
      require('weir/express').rateLimit({ limiter });
      expect(await limiter.check({ user, path: '/aa' })).toMatchObject({ allowed: true, degraded: false });
      expect(await limiter.check({ user, path: '/aa' })).toMatchObject({ allowed: false, degraded: false });
      await limiter.close();
    });
  `;
  await writeFile(join(project, 'limits.test.js'), source);
  expect(JSON.parse(await runIn(project, 'node_modules/.bin/jest', '--json'))).toMatchObject({ numPassedTests: 2 });
});
