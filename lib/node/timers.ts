import timers from 'node:timers';

// Node's sockets carry on under a test's fake timers, so ours must too. Those replace the globals and the members of
// `node:timers`, which are therefore taken once, here.
export const { setImmediate, clearImmediate, setTimeout, clearTimeout } = timers;
export { performance } from 'node:perf_hooks';
