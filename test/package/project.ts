import { existsSync } from 'node:fs';
import { cp, readFile, symlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { temporaryDirectory } from '../support/cleanup.js';
import { runOrThrow } from '../support/processes.js';

export const INSTALL_TIMEOUT_MS = 600_000;
const root = fileURLToPath(new URL('../..', import.meta.url));
export const manifest = JSON.parse(await readFile(join(root, 'package.json'), 'utf8'));
export const ownTool = (name: string) => join(root, 'node_modules/.bin', name);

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

export async function packedTarball(): Promise<string> {
  const source = await copyOfWorkTree();
  await symlink(join(root, 'node_modules'), join(source, 'node_modules'));
  await runOrThrow('npm', ['pack'], { cwd: source });
  return join(source, `${manifest.name}-${manifest.version}.tgz`);
}

export async function gitUrl(): Promise<string> {
  const source = await copyOfWorkTree();
  const settings = ['-c', 'user.name=Test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgSign=false'];
  for (const command of [['init'], ['add', '.'], ['commit', '--message', 'Snapshot']]) {
    await runOrThrow('git', [...settings, ...command], { cwd: source });
  }
  return `git+${pathToFileURL(source)}`;
}

export const install = (project: string, packages: string[]) =>
  runOrThrow('npm', ['install', '--no-audit', '--no-fund', '--prefer-offline', ...packages], { cwd: project });

const versions = { ...manifest.dependencies, ...manifest.devDependencies };
export const FRAMEWORKS = ['fastify', 'express', '@types/express', '@types/node'].map(
  (name) => `${name}@${versions[name]}`,
);

export async function projectWith(type: 'module' | 'commonjs', packages: string[]): Promise<string> {
  const project = await temporaryDirectory();
  await writeFile(join(project, 'package.json'), JSON.stringify({ type, private: true }));
  await install(project, packages);
  return project;
}
