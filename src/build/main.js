// Everything that the build does after tsc.
import { bundle, manifest, replacing, withoutTranslations } from './bundle.js';
import { buildLibrary } from './library.js';

/** Replaces a compiled file that only re-exports part of a large package, which is then needed for the build alone. */
function bundleInPlace(name, plugins = []) {
  return bundle(`dist/${name}.js`, {
    entryPoints: [`src/${name}.ts`],
    format: 'esm',
    minify: true,
    keepNames: true,
    external: Object.keys(manifest.dependencies),
    // For the CommonJS packages in it.
    banner: { js: "import { createRequire } from 'node:module';\nconst require = createRequire(import.meta.url);" },
    plugins,
  });
}

/** The generated API is nearly all of the Kubernetes client, and only `makeApiClient` needs it. */
const withoutGeneratedApi = replacing(
  /client-node[/\\]dist[/\\]gen[/\\]index\.js$/,
  'export const createConfiguration = undefined, ServerConfiguration = undefined;',
);

const withNodesOwnFetch = replacing(/node-fetch[/\\]lib[/\\]index\.m?js$/, 'export const { Headers } = globalThis;');

await Promise.all([
  bundleInPlace('policy/zod', [withoutTranslations]),
  bundleInPlace('telemetry/otel-sdk'),
  bundleInPlace('kubernetes/client-library', [withoutGeneratedApi, withNodesOwnFetch]),
  buildLibrary(),
  import('../dashboard/build.js'),
]);
