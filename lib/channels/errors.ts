import type { ChannelError, CloseInfo } from './api.js';
import { CLOSE_CODE } from './wire.js';

export function channelError(
  code: ChannelError['code'],
  channel: string | undefined,
  problem: string,
  cause?: unknown,
): ChannelError {
  return Object.assign(new Error(channel === undefined ? problem : `Channel "${channel}" ${problem}`), {
    code,
    channel,
    cause,
  });
}

export function protocolError(cause?: unknown): ChannelError {
  return channelError('ERR_CHANNEL_PROTOCOL', undefined, 'The peer must use openChannels', cause);
}

/** Marks an error as the one that ended its session, as a `WebTransportError` does. A peer can cause those. */
export function endingSession(error: ChannelError): ChannelError {
  return Object.assign(error, { source: 'session' });
}

/** Why `stayConnected` lost a session or a try, where nothing beneath it had an error. */
export function clientError(code: 'ERR_CHANNEL_TIMEOUT' | 'ERR_CHANNEL_CLOSED', message: string): Error {
  return Object.assign(new Error(message), { code });
}

export function invalidArgument(message: string): TypeError {
  return Object.assign(new TypeError(message), { code: 'ERR_INVALID_ARG_VALUE' });
}

/** The error that the peer's channels closed the session with, if they did. */
export function errorOfClose({ closeCode, reason }: CloseInfo): ChannelError | undefined {
  const match = closeCode === CLOSE_CODE && /^(ERR_CHANNEL_\w+): (?:Channel "(.*?)" )?(.*)/.exec(reason as string);
  return match ? endingSession(channelError(match[1] as ChannelError['code'], match[2], match[3])) : undefined;
}
