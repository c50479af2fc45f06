// Bundles the dashboard into dist/dashboard/.
import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

/** The MIT licence asks that its text go with every copy. */
async function licenceOf(name) {
  const text = await readFile(new URL('LICENSE', import.meta.resolve(`${name}/package.json`)), 'utf8');
  return `/*! ${name}\n\n${text.trim()}\n*/`;
}

const [preact, uplot] = await Promise.all(['preact', 'uplot'].map(licenceOf));

await build({
  absWorkingDir: fileURLToPath(new URL('.', import.meta.url)),
  entryPoints: [
    { in: 'index.html', out: 'index' },
    { in: 'main.tsx', out: 'app' },
    { in: 'styles/all.css', out: 'app' },
  ],
  outdir: '../../dist/dashboard',
  loader: { '.html': 'copy' },
  bundle: true,
  minify: true,
  format: 'esm',
  target: ['chrome111', 'firefox115', 'safari16.4'],
  footer: { js: `${preact}\n${uplot}`, css: uplot },
  logLevel: 'warning',
});
