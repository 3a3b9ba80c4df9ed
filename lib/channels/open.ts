import type { ChannelSession, Channels, CheckedLayout, LooseLayout } from './api.js';
import { ignore } from './callbacks.js';
import { ChannelEnd } from './channel.js';
import { resolveLayout } from './config.js';
import { readDatagrams, readStreams } from './demultiplex.js';
import { invalidArgument } from './errors.js';
import { encodeGreeting, type Signatures, sendGreeting } from './greeting.js';
import { INCOMING_DATAGRAMS, OUTGOING_DATAGRAMS, OUTGOING_MAX_AGE } from './limits.js';
import { SharedSession } from './shared-session.js';

/**
 * Opens the channels of `layout` on a session. Call it once on each end, with the same layout. It takes the session's
 * datagrams and incoming unidirectional streams; bidirectional streams stay the application's.
 */
export function openChannels<const L extends LooseLayout>(
  session: ChannelSession,
  layout: CheckedLayout<L>,
): Channels<L> {
  const {
    datagrams,
    incomingUnidirectionalStreams: streams,
    ondatagram,
  }: ChannelSession & { ondatagram?: unknown } = Object(session);
  if (!datagrams || !layout || ondatagram || datagrams.readable.locked || streams.locked) {
    throw invalidArgument('openChannels takes a session that nothing reads, and a layout');
  }
  const configs = resolveLayout(layout);
  const signatures: Signatures = configs.map(({ name, signature }) => [name, signature]);
  const greeting = encodeGreeting(signatures);
  const shared = new SharedSession(session);
  const channels = configs.map((config) => new ChannelEnd(shared, config));

  // Firefox knows only the older names.
  Object.assign(datagrams, {
    incomingMaxBufferedDatagrams: INCOMING_DATAGRAMS,
    outgoingMaxBufferedDatagrams: OUTGOING_DATAGRAMS,
    outgoingMaxAge: OUTGOING_MAX_AGE,
    incomingHighWaterMark: INCOMING_DATAGRAMS,
    outgoingHighWaterMark: OUTGOING_DATAGRAMS,
  });
  // These fail only with the session, which `shared.closed` reports.
  sendGreeting(shared, greeting).catch(ignore);
  readStreams(streams.getReader(), shared, channels, signatures).catch(ignore);
  readDatagrams(datagrams.readable.getReader(), shared, channels).catch(ignore);

  // The spread keeps the layout's order.
  const byName: object = { ...layout, ...Object.fromEntries(channels.map((channel) => [channel.name, channel])) };
  return byName as Channels<L>;
}
