import type { ChannelError } from './api.js';

type Code = ChannelError['code'];

/** A code's position, added to `FIRST_CLOSE_CODE`, is the session's close code. Append only. */
const CODES: readonly Code[] = [
  'ERR_CHANNEL_PROTOCOL',
  'ERR_CHANNEL_LAYOUT',
  'ERR_CHANNEL_MESSAGE_SIZE',
  'ERR_CHANNEL_CODEC',
  'ERR_CHANNEL_OVERFLOW',
];
const FIRST_CLOSE_CODE = 0x4348_0000;

export function channelError(code: Code, channel: string | undefined, problem: string, cause?: unknown): ChannelError {
  const message = channel === undefined ? problem : `Channel "${channel}" ${problem}`;
  return Object.assign(new Error(message, cause ? { cause } : {}), { code, channel });
}

export function protocolError(cause?: unknown): ChannelError {
  return channelError('ERR_CHANNEL_PROTOCOL', undefined, 'Malformed data: use openChannels on both ends', cause);
}

export function invalidArgument(message: string): TypeError {
  return Object.assign(new TypeError(message), { code: 'ERR_INVALID_ARG_VALUE' });
}

export function asChannelError(error: unknown): ChannelError {
  return CODES.includes((error as ChannelError | undefined)?.code as Code)
    ? (error as ChannelError)
    : protocolError(error);
}

export function toCloseInfo(error: ChannelError): { closeCode: number; reason: string } {
  return { closeCode: FIRST_CLOSE_CODE + CODES.indexOf(error.code), reason: error.message };
}

/** The error that the peer's channels closed the session with, if they did. */
export function fromCloseInfo(closeCode: number = 0, reason: string = ''): ChannelError | undefined {
  const code = CODES[closeCode - FIRST_CLOSE_CODE];
  return code && Object.assign(new Error(reason), { code, channel: /^Channel "(.*?)" /.exec(reason)?.[1] });
}
