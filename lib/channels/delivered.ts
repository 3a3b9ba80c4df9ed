import type { Channel } from './api.js';
import { ChannelEnd } from './channel.js';
import { invalidArgument } from './errors.js';
import { Inquirer } from './inquirer.js';

/** Queries start this many milliseconds apart, and grow rarer as the wait goes on. */
const MIN_QUERY_INTERVAL = 10;
const MAX_QUERY_INTERVAL = 250;

/** The time that messages get to reach a peer that cannot confirm them. */
const UNCONFIRMED_GRACE = 1000;

/**
 * Resolves to true once the peer has received all that an `ordered` or `unordered` channel has sent. Resolves to false
 * if the session ends before the peer has said so, or if the peer's version of channels cannot say so.
 */
export async function delivered<Received, Sent>(channel: Channel<Received, Sent>): Promise<boolean> {
  const end: unknown = channel;
  if (!(end instanceof ChannelEnd && end.config.reliable)) {
    throw invalidArgument('delivered takes a channel that is ordered or unordered');
  }
  const { config, shared, sent } = end;
  const inquirer = Inquirer.of(shared);
  // On `unordered`, a later message can overtake an earlier one, so only a count of all of them proves anything.
  const isConfirmed = (): boolean =>
    inquirer.received[config.index] >= (config.delivery === 'ordered' ? sent : end.sent);

  const start = performance.now();
  while (!isConfirmed()) {
    if (shared.ended) return false;
    if (!inquirer.canPeerAnswer) {
      await end.drain();
      await shared.sleep(UNCONFIRMED_GRACE);
      return false;
    }
    inquirer.ask();
    await new Promise<void>((resolve) => {
      const wake = (): void => {
        cancel();
        inquirer.listeners.delete(onReply);
        resolve();
      };
      const onReply = (): unknown => isConfirmed() && wake();
      const cancel = shared.after(
        Math.min(MIN_QUERY_INTERVAL + (performance.now() - start) / 4, MAX_QUERY_INTERVAL),
        wake,
      );
      inquirer.listeners.add(onReply);
    });
  }
  return true;
}
