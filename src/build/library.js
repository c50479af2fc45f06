// Builds dist/library/: the library and both middlewares as one CommonJS file that reads no other, with an entry for
// `require` and one for `import` on top of it. So they share their state, load quickly, and survive bundlers and Jest.
import { mkdir, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { builtinModules } from 'node:module';
import { dirname, join } from 'node:path';
import { bundle, manifest, replacing, root, withoutTranslations } from './bundle.js';

const DIRECTORY = 'dist/library';

/** Each entry of the package: its source, and what it exports. */
const ENTRIES = {
  index: ['index', ['createLimiter']],
  express: ['api/middleware/express', ['rateLimit', 'reportCosts']],
  fastify: ['api/middleware/fastify', ['rateLimit', 'reportCosts']],
};

async function write(path, text) {
  await mkdir(dirname(join(root, DIRECTORY, path)), { recursive: true });
  await writeFile(join(root, DIRECTORY, path), text);
}

async function luaFiles() {
  const names = await readdir(join(root, 'lua'));
  const read = async (name) => [name.replace('.lua', ''), await readFile(join(root, 'lua', name), 'utf8')];
  return Object.fromEntries(await Promise.all(names.map(read)));
}

const selfContained = {
  name: 'self-contained',
  setup(builder) {
    // A user's bundle in ESM has no `require` for Node's own modules.
    const builtIn = new RegExp(`^(?:node:.*|${builtinModules.join('|')})$`);
    builder.onResolve({ filter: builtIn }, ({ path }) => ({ path, namespace: 'built-in' }));
    builder.onLoad({ filter: /./, namespace: 'built-in' }, ({ path }) => ({
      contents: `module.exports = process.getBuiltinModule(${JSON.stringify(path)});`,
    }));
    // Only `weir serve` loads these.
    builder.onResolve({ filter: /\/(?:sync|xds-source)\.js$/ }, ({ path, kind }) =>
      kind === 'dynamic-import' ? { path, namespace: 'left-out' } : undefined,
    );
    builder.onLoad({ filter: /./, namespace: 'left-out' }, () => ({ contents: '' }));
  },
};

/** With all that it imports. In this directory they are CommonJS, which both kinds of module can import. */
async function copyTypes(name, copied) {
  if (copied.has(name)) return;
  copied.add(name);
  const text = await readFile(join(root, 'dist', `${name}.d.ts`), 'utf8');
  await write(`types/${name}.d.ts`, text);
  for (const [, imported] of text.matchAll(/ from '(\.[^']*)\.js'/g))
    await copyTypes(join(dirname(name), imported), copied);
}

export async function buildLibrary() {
  await rm(join(root, DIRECTORY), { recursive: true, force: true });
  const exports = Object.entries(ENTRIES).map(([entry, [source]]) => `export * as ${entry} from './${source}.ts';`);
  await bundle(`${DIRECTORY}/weir.js`, {
    stdin: { contents: exports.join('\n'), resolveDir: join(root, 'src') },
    format: 'cjs',
    // The second thread finds its jobs by their names.
    keepNames: true,
    define: { 'import.meta.url': 'ownUrl' },
    banner: {
      js: `'use strict';\nconst ownUrl = process.getBuiltinModule('url').pathToFileURL(typeof __filename === 'string' ? __filename : '/').href;`,
    },
    plugins: [
      selfContained,
      withoutTranslations,
      replacing(/src[/\\]version\.ts$/, `export const VERSION = '${manifest.version}';`),
      replacing(
        /lua-files\.ts$/,
        `const files = ${JSON.stringify(await luaFiles())};\nexport const readLua = (name) => files[name];`,
      ),
    ],
  });

  await write('package.json', '{ "type": "commonjs" }\n');
  const copied = new Set();
  for (const [entry, [source, names]] of Object.entries(ENTRIES)) {
    await copyTypes(source, copied);
    await write(
      `${entry}.js`,
      names.map((name) => `exports.${name} = require('./weir.js').${entry}.${name};\n`).join(''),
    );
    await write(`${entry}.mjs`, `export { ${names.join(', ')} } from './${entry}.js';\n`);
    for (const extension of ['d.ts', 'd.mts'])
      await write(`${entry}.${extension}`, `export * from './types/${source}.js';\n`);
  }
}
