// The numbers of the wire format, which docs/channels.md describes.

export const VERSION = 1;

/** The session's close code after a `ChannelError`. The reason is its code, a colon, a space and its message. */
export const CLOSE_CODE = 0x4348;

/** The first integer of a stream: this, or a channel's index + 1. */
export const GREETING = 0;

/** The first integer of an entry in a datagram: one of these, or `FIRST_MESSAGE` + index * 2, + 1 for a part. */
export const PING = 0;
export const PONG = 1;
export const FIRST_MESSAGE = 2;

/**
 * A ping with this for its clock asks for the peer's status. No real clock gets there: it is 142 years. A peer that
 * does not know queries takes it for any other ping, and so tells that it is alive, and that it cannot answer.
 */
export const QUERY = 2 ** 52;

/** The clock of a pong that carries a status. */
export const ANSWER = QUERY + 1;
