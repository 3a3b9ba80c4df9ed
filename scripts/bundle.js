// Joins the modules behind Node's entries into one file for each layer, because Node takes about a millisecond to load
// each module. The code, its names and its comments stay as they are, so stack traces and profiles stay readable.
import { readdirSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { rollup } from '@rollup/wasm-node';

/**
 * Replaces the compiled files of `dist`/entries, or writes to `output`, a folder beside that one.
 * @param {string} dist
 */
export async function bundleEntries(dist, output = join(dist, 'entries')) {
  /** @param {string} id */
  const pathOf = (id) => relative(dist, id).split(sep).join('/');
  /** @param {string} id */
  const layerOf = (id) => pathOf(id).split('/')[0];
  const sources = readdirSync(join(import.meta.dirname, '../lib/entries'));
  // `quillon/channels` is the same files in Node and in browsers, and shares `bytes` with the bundle.
  /** @param {string} id */
  const staysApart = (id) => id.endsWith('.cjs') || ['bytes', 'channels'].includes(layerOf(id));
  const bundle = await rollup({
    input: sources.map((name) => join(dist, 'entries', name.replace(/\.ts$/, '.js'))),
    external: (id, _importer, isResolved) => (isResolved ? staysApart(id) : /^(node:|#|@?[\w-]+(\/|$))/.test(id)),
    makeAbsoluteExternalsRelative: false,
    treeshake: false,
    preserveEntrySignatures: 'strict',
    plugins: [{ name: 'sources', transform: (code, id) => `// lib/${pathOf(id).replace(/\.js$/, '.ts')}\n\n${code}` }],
    onwarn(warning) {
      if (warning.code !== 'CIRCULAR_DEPENDENCY') throw new Error(warning.message);
    },
  });
  await bundle.write({
    dir: output,
    // The entries use different parts of the `node` layer, which the bundler sorts out.
    manualChunks: (id) => (['node', 'entries'].includes(layerOf(id)) ? undefined : layerOf(id)),
    chunkFileNames: ({ moduleIds }) => `layer-${layerOf(moduleIds[0])}.js`,
    paths: (id) => (id.startsWith(dist) ? `../${pathOf(id)}` : id),
    hoistTransitiveImports: false,
    minifyInternalExports: false,
  });
  await bundle.close();
}
