// What the matrix, interop/suites and the benchmarks use to run outside programs.
export * from './browsers.js';
export { lockedVersion } from './builds.js';
export * from './certificates.js';
export * from './clients.js';
export * from './process.js';
export * from './programs.js';
export * from './servers.js';
