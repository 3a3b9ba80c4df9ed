import type { Socket } from 'node:dgram';
import { clearTimeout, setTimeout } from '../timers.js';

const LONGEST_DELAY = 2 ** 31 - 1;

/**
 * On Deno, a socket's `ref` and `unref` take effect only after its next datagram. A client could then exit in the middle
 * of a request, and a quiet server never. So there the socket is unreferenced from the start, and this timer stands in.
 */
export function holdProcessFor(socket: Socket): Pick<NodeJS.Timeout, 'ref' | 'unref'> {
  const timer = setTimeout(() => timer.refresh(), LONGEST_DELAY);
  socket.once('close', () => clearTimeout(timer));
  return timer;
}
