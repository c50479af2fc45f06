// Replaces a few compiled files, which only re-export parts of large packages, with bundles of just those parts.
// The packages are then needed for the build alone. Each bundle has its packages' licences beside it.
import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const BUNDLES = ['telemetry/otel-sdk'];

const root = fileURLToPath(new URL('..', import.meta.url));
const { dependencies } = JSON.parse(await readFile(join(root, 'package.json'), 'utf8'));

async function licenceOf(directory) {
  const { name, version, license } = JSON.parse(await readFile(join(root, directory, 'package.json'), 'utf8'));
  const files = (await readdir(join(root, directory))).filter((file) => /^(?:licen[cs]e|notice)/i.test(file));
  if (files.length === 0) throw new Error(`${name} has no licence file to ship`);
  const texts = await Promise.all(files.map((file) => readFile(join(root, directory, file), 'utf8')));
  return `${name} ${version} (${license})\n\n${texts.join('\n').trim()}\n`;
}

for (const name of BUNDLES) {
  const outfile = `dist/${name}.js`;
  const { metafile } = await build({
    absWorkingDir: root,
    entryPoints: [`src/${name}.ts`],
    outfile,
    bundle: true,
    platform: 'node',
    format: 'esm',
    target: 'node20',
    external: Object.keys(dependencies),
    // For the CommonJS packages in it.
    banner: { js: "import { createRequire } from 'node:module';\nconst require = createRequire(import.meta.url);" },
    metafile: true,
    logLevel: 'warning',
  });
  const inputs = Object.keys(metafile.outputs[outfile].inputs);
  const packages = new Set(inputs.flatMap((input) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(input) ?? []));
  const licences = await Promise.all([...packages].sort().map(licenceOf));
  await writeFile(join(root, `dist/${name}.licences.txt`), [...new Set(licences)].join(`\n${'-'.repeat(80)}\n\n`));
}
