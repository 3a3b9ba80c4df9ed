import { createRequire } from 'node:module';

// These two are required, not imported. Tracers such as OpenTelemetry patch them when they are required, and see no
// import without a loader. And from Node 22 on, importing `node:http` loads undici, which installs its global dispatcher.
// Any path does for a built-in module, and a bundle has no `import.meta.url`.
const load = createRequire(process.execPath);

export const http: typeof import('node:http') = load('node:http');
export const https: typeof import('node:https') = load('node:https');

// These are slow to load, and are not needed before a server is made or listens.
export const http2 = (): typeof import('node:http2') => load('node:http2');
export const cluster = (): typeof import('node:cluster').default => load('node:cluster');
