import type { ChannelSession, Channels, Layout } from './api.js';
import { ignore } from './callbacks.js';
import { ChannelEnd } from './channel.js';
import { resolveConfig } from './config.js';
import { readDatagrams, readStreams } from './demultiplex.js';
import { invalidArgument } from './errors.js';
import { encodeGreeting, sendGreeting } from './greeting.js';
import { INCOMING_DATAGRAMS, OUTGOING_DATAGRAMS, OUTGOING_MAX_AGE } from './limits.js';
import { SharedSession } from './shared-session.js';

function isRead(session: ChannelSession & { ondatagram?: unknown }): unknown {
  return session.ondatagram || session.datagrams.readable.locked || session.incomingUnidirectionalStreams.locked;
}

/**
 * Opens the channels of `layout` on a session. Call it once on each end, with the same layout. It takes the session's
 * datagrams and incoming unidirectional streams; bidirectional streams stay the application's.
 */
export function openChannels<const L extends Layout>(session: ChannelSession, layout: L): Channels<L> {
  if (!session?.datagrams || isRead(session) || !layout) {
    throw invalidArgument('openChannels takes a session that nothing reads, and a layout');
  }
  // The order of the names gives each channel its index on the wire.
  const names = Object.keys(layout).sort();
  const configs = names.map((name) => resolveConfig(name, layout[name]));
  const greeting = encodeGreeting(configs);
  const shared = new SharedSession(session);
  const channels = configs.map((config, index) => new ChannelEnd(shared, config, index));

  // Firefox knows only the older names.
  Object.assign(session.datagrams, {
    incomingMaxBufferedDatagrams: INCOMING_DATAGRAMS,
    outgoingMaxBufferedDatagrams: OUTGOING_DATAGRAMS,
    outgoingMaxAge: OUTGOING_MAX_AGE,
    incomingHighWaterMark: INCOMING_DATAGRAMS,
    outgoingHighWaterMark: OUTGOING_DATAGRAMS,
  });
  // These fail only with the session, which `shared.closed` reports.
  sendGreeting(shared, greeting).catch(ignore);
  readStreams(session.incomingUnidirectionalStreams.getReader(), shared, channels).catch(ignore);
  readDatagrams(session.datagrams.readable.getReader(), shared, channels).catch(ignore);

  // The spread keeps the layout's order.
  const byName: object = { ...layout, ...Object.fromEntries(channels.map((channel) => [channel.name, channel])) };
  return byName as Channels<L>;
}
