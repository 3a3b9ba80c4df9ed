import { rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { debug } from '../insight/index.js';
import { setTimeout } from '../timers.js';
import { HANDOVER_INTERVAL } from './limits.js';

// A TCP port is free as soon as `close` is called, and restarts count on that. A UDP port is held until its last
// connection has ended. So a closing server leaves a sign, by which the next one knows that waiting will help.

/** Node versions differ in whether they pad an abstract name. One that fills `sun_path` is the same in all. */
const ABSTRACT_NAME_LENGTH = 108;

const isFile = process.platform !== 'linux' && process.platform !== 'win32';

/** On Linux and Windows the name goes with its process, however that ends. */
function signFor(port: number): string {
  const name = `quillon-closing-${port}`;
  if (isFile) return join(tmpdir(), name);
  return process.platform === 'win32' ? `\\\\.\\pipe\\${name}` : `\0${name}`.padEnd(ABSTRACT_NAME_LENGTH, '.');
}

/** Shows that this UDP port will be free soon. The result takes the sign down. */
export function announceClosing(port: number): () => void {
  const onError = (error: unknown): void => debug('no sign that UDP port %d is closing: %s', port, error);
  const sign = createServer((socket) => socket.destroy()).on('error', onError);
  try {
    const path = signFor(port);
    if (isFile) rmSync(path, { force: true });
    sign.listen({ path, exclusive: true }).unref();
  } catch (error) {
    onError(error);
  }
  return () => void sign.close();
}

/** Whether the server that holds this UDP port is closing. */
function isClosing(port: number): Promise<boolean> {
  return new Promise<boolean>((resolve, reject) => {
    const socket = connect(signFor(port), () => {
      socket.destroy();
      resolve(true);
    }).on('error', reject);
  }).catch(() => false);
}

/** Calls `bind`, and again for as long as a closing server has the port, if `onWait` agrees. Rejects as `bind` does. */
export async function whenPortIsFree(port: number, onWait: () => boolean, bind: () => Promise<void>): Promise<void> {
  const succeeds = (): Promise<boolean> =>
    bind().then(
      () => true,
      (error: NodeJS.ErrnoException) => (error.code === 'EADDRINUSE' ? false : Promise.reject(error)),
    );
  if (await succeeds()) return;
  // The sign may have gone a moment ago, with the port.
  if (!(await isClosing(port)) || !onWait()) return bind();
  // The sign is not asked again: it is only that of the first worker of a cluster to close.
  do await new Promise((resolve) => setTimeout(resolve, HANDOVER_INTERVAL));
  while (!(await succeeds()));
}
