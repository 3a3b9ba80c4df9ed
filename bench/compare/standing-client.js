import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder } from '../../interop/launch/index.js';
import { metered } from './meter.js';

/**
 * Starts a client that keeps its connections from round to round, and returns the function that runs a round. The
 * client prints `ready`, waits for a file named by the round's number in the folder that `spawn` gets, and prints
 * `round NUMBER JSON`.
 */
export async function standingClient(server, spawn, defer) {
  const folder = scratchFolder('rounds');
  const client = spawn(folder);
  defer(() => client.stop());
  await client.waitFor(/^ready/m, 120_000);
  let rounds = 0;
  return () =>
    metered(server, async () => {
      const round = rounds++;
      writeFileSync(join(folder, String(round)), '');
      return JSON.parse((await client.waitFor(new RegExp(`^round ${round} (.*)\n`, 'm'), 180_000))[1]);
    });
}
