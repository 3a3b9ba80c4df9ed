import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { IS_BUN } from '../runtime.js';

/**
 * Bun answers an import of `ws` with a module of its own. That one does not show the connection beneath, which the
 * checks of a pinned certificate and of liveness need. So there the package is loaded by its path. Undefined elsewhere.
 */
export function realWs(): typeof import('ws') | undefined {
  if (!IS_BUN) return undefined;
  const load = Reflect.apply(createRequire, undefined, [import.meta.url]);
  return load(join(dirname(load.resolve('ws/package.json')), 'index.js'));
}
