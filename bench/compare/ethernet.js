import { spawnSync } from 'node:child_process';
import { findProgram } from '../../interop/launch/index.js';

const INSIDE = 'QUILLON_BENCH_NAMESPACE';

/**
 * Loopback carries 64 KB datagrams, which some peers discover and use. So this runs the program again, and then exits,
 * in a network namespace whose loopback carries 1,452 bytes of UDP payload. Returns false where that is not allowed.
 */
export function enterEthernetSizedLoopback() {
  if (process.env[INSIDE]) return true;
  const ip = findProgram('ip');
  const enter = ['--net', '--map-root-user', 'sh', '-c', '"$0" link set lo mtu 1480 up && exec "$@"', ip];
  if (!ip || spawnSync('unshare', [...enter, 'true']).status !== 0) return false;
  const options = { stdio: 'inherit', env: { ...process.env, [INSIDE]: '1' } };
  process.exit(spawnSync('unshare', [...enter, ...process.argv], options).status ?? 1);
}
