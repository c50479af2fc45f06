import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

export const root = fileURLToPath(new URL('../..', import.meta.url));
export const manifest = JSON.parse(await readFile(join(root, 'package.json'), 'utf8'));

async function licenceOf(directory) {
  const { name, version, license } = JSON.parse(await readFile(join(root, directory, 'package.json'), 'utf8'));
  const files = (await readdir(join(root, directory))).filter((file) => /^(?:licen[cs]e|notice)/i.test(file));
  if (files.length === 0) throw new Error(`${name} has no licence file to ship`);
  const texts = await Promise.all(files.map((file) => readFile(join(root, directory, file), 'utf8')));
  return `${name} ${version} (${license})\n\n${texts.join('\n').trim()}\n`;
}

/** An esbuild plugin that gives the files whose paths fit `filter` this text instead. */
export const replacing = (filter, contents) => ({
  name: `replace ${filter}`,
  setup: (builder) => builder.onLoad({ filter }, () => ({ contents })),
});

/** zod imports its English messages by themselves. */
export const withoutTranslations = replacing(/zod[/\\]v4[/\\]locales[/\\]index\.js$/, 'export {};');

/** Bundles for Node, and puts the licences of the packages that went in beside the result. */
export async function bundle(outfile, options) {
  const usual = { absWorkingDir: root, bundle: true, platform: 'node', target: 'node20', logLevel: 'warning' };
  const { metafile } = await build({ ...usual, outfile, metafile: true, ...options });
  const inputs = Object.keys(metafile.outputs[outfile].inputs);
  const packages = new Set(inputs.flatMap((input) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(input) ?? []));
  const licences = new Set(await Promise.all([...packages].sort().map(licenceOf)));
  await writeFile(join(root, outfile.replace(/\.js$/, '.licences.txt')), [...licences].join(`\n${'-'.repeat(80)}\n\n`));
}
