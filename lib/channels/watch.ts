import type { ChannelSession, CloseInfo } from './api.js';
import { ignore } from './callbacks.js';
import { clientError } from './errors.js';
import { Inquirer } from './inquirer.js';
import type { SharedSession } from './shared-session.js';

/** The most milliseconds between two queries, and so about how late a page hears that its server is draining. */
const QUERY_INTERVAL = 1000;

interface SessionWithStats extends ChannelSession {
  readonly reliability?: string;
  getStats?(): Promise<{ readonly bytesReceived?: number }>;
}

function closedByServer({ closeCode, reason }: CloseInfo): Error {
  const error = clientError('ERR_CHANNEL_CLOSED', reason || 'The session was closed');
  return Object.assign(error, { closeCode, reason });
}

/** On a WebSocket an answer waits behind all that was sent before it, so there every byte is a sign of life. */
async function bytesReceived(session: SessionWithStats): Promise<number> {
  const stats = session.reliability === 'reliable-only' ? await session.getStats?.() : undefined;
  return stats?.bytesReceived ?? 0;
}

/**
 * Keeps asking the server for its status. Calls `onDraining` once if the server asks us to leave, and resolves with the
 * reason when the session has ended, or when the server has been silent for `timeout`.
 */
export async function watch(
  session: ChannelSession,
  shared: SharedSession,
  timeout: number,
  onDraining: () => void,
): Promise<Error> {
  const inquirer = Inquirer.of(shared);
  new Promise((resolve) => {
    session.draining?.then(resolve, ignore);
    inquirer.listeners.add(() => inquirer.isPeerDraining && resolve(undefined));
  }).then(onDraining);

  const interval = Math.min(QUERY_INTERVAL, timeout / 4);
  const tick = interval / 4;
  let [heard, silence, nextQuery] = [0, 0, 0];
  while (!shared.ended) {
    const total = shared.monitor.received + (await bytesReceived(session).catch(() => 0));
    // Silence is counted in ticks, not by the clock: a page that was busy, hidden or asleep has not been asking.
    silence = total === heard ? silence + tick : 0;
    heard = total;
    if (silence >= timeout) return clientError('ERR_CHANNEL_TIMEOUT', `The server was silent for ${timeout} ms`);
    if (silence >= interval || performance.now() >= nextQuery) {
      nextQuery = performance.now() + interval;
      inquirer.ask();
    }
    await shared.sleep(tick);
  }
  return shared.closed.then(() => session.closed).then(closedByServer, (error: Error) => error);
}
