import { chmod, copyFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { temporaryDirectory } from '../support/cleanup.js';
import { startProcess } from '../support/processes.js';
import { readShipped, shipped } from './files.js';

describe('the Dockerfile', () => {
  const copies = [...readShipped('Dockerfile').matchAll(/^COPY (--from=\w+ )?(.+) \S+$/gm)];

  it("copies all of the package's files", () => {
    const copied = copies.flatMap(([, , sources]) => sources.replaceAll('/app/', '').split(' '));
    const topLevel = JSON.parse(readShipped('package.json')).files.filter((file) => !file.includes('/'));
    expect(copied).toEqual(expect.arrayContaining(topLevel));
  });

  it('copies just what .dockerignore lets in', () => {
    const copied = copies.filter(([, stage]) => !stage).flatMap(([, , sources]) => sources.split(' '));
    expect(new Set(copied)).toEqual(new Set(readShipped('.dockerignore').match(/(?<=^!).+/gm)));
  });
});

describe("the image's launcher", () => {
  /** Runs it with a `node` that only says how it was called. */
  async function launch(line: string, env: Record<string, string> = {}) {
    const [name, ...args] = line.split(' ');
    const directory = await temporaryDirectory();
    await copyFile(shipped('deploy/compose/launch.sh'), join(directory, name));
    await chmod(join(directory, name), 0o755);
    await writeFile(
      join(directory, 'node'),
      '#!/bin/sh\nshift\necho "$$|$WEIR_HOST|$*|$WEIR_STARTED_AS|$NODE_OPTIONS"',
      {
        mode: 0o755,
      },
    );
    const launcher = startProcess(join(directory, name), args, { env: { ...env, PATH: directory } });
    const [pid, host, command, startedAs, nodeOptions] = (await launcher.exited).stdout.trim().split('|');
    return { samePid: Number(pid) === launcher.pid, host, command, startedAs, nodeOptions };
  }

  it('becomes Node, and serves under the name ratelimit', async () => {
    expect(await launch('ratelimit')).toMatchObject({ samePid: true, command: 'serve', startedAs: 'ratelimit' });
    expect(await launch('weir validate a.yaml')).toMatchObject({
      samePid: true,
      command: 'validate a.yaml',
      startedAs: '',
    });
  });

  it("sizes Node's young generation, unless the user does", async () => {
    const heapMiB = async (env) => {
      const { nodeOptions } = await launch('weir serve', env);
      const script = 'v8.getHeapStatistics().heap_size_limit / 2 ** 20';
      const node = startProcess(process.execPath, ['--max-old-space-size=100', '-p', script], {
        env: { NODE_OPTIONS: nodeOptions },
      });
      return Number((await node.exited).stdout);
    };
    // V8 allows three semi-spaces beside the old generation.
    expect(await heapMiB({})).toBe(100 + 3 * 16);
    expect(await heapMiB({ NODE_OPTIONS: '--max-semi-space-size=2' })).toBe(100 + 3 * 2);
  });

  it.each([
    ['weir serve --policy a.yaml', { HOST: 'unrelated' }, '::'],
    ['weir serve --kubernetes', {}, '::'],
    ['weir serve', { WEIR_POLICY: 'a.yaml' }, '::'],
    ['weir serve', { WEIR_KUBERNETES: 'True' }, '::'],
    ['ratelimit', { WEIR_KUBECONFIG: 'config' }, '::'],
    ['weir serve --policy a.yaml', { WEIR_HOST: '::1' }, '::1'],
    ['ratelimit', { GRPC_HOST: '127.0.0.1' }, ''],
    ['weir serve', { HOST: '127.0.0.1', WEIR_KUBERNETES: 'off' }, ''],
  ])('%s with %o leaves WEIR_HOST as "%s"', async (line, env, host) => {
    expect(await launch(line, env)).toMatchObject({ host });
  });
});
