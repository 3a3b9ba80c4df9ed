// Both ends assume these, so they are part of the wire format: to change one, change `SUBPROTOCOL`.

/** How far a peer may send ahead of the reader on one stream: 10 MB/s at a round trip of 50 ms. */
export const STREAM_WINDOW = 524_288;

/** The same for all streams together. */
export const SESSION_WINDOW = 4_194_304;

/** How many streams of each kind a peer may have open, as over QUIC. */
export const MAX_STREAMS = 100;

/** The most data in one capsule: a stream's turn, before others get theirs. */
export const MAX_STREAM_DATA = 16_384;

/** The longest value of a known capsule, which is gathered whole: that much data, and a stream's id. */
export const MAX_CAPSULE_SIZE = 16_392;

/** The longest WebSocket message. A WebSocket hands over only whole ones. */
export const MAX_MESSAGE_SIZE = 65_536;

/** About what QUIC allows, so that an application behaves alike on both. */
export const MAX_DATAGRAM_SIZE = 1200;

// These are each end's own.

/**
 * The unread bytes of each stream that do not count against `SESSION_WINDOW`. A receiver credits them as they arrive,
 * so a stream that is being read can always move this much a round trip, whatever the others hold.
 */
export const STREAM_RESERVE = 65_536;

/** The last of the session's credit, which a sender spends only on bytes within a stream's reserve. */
export const SESSION_RESERVE = 262_144;

/** With this much in the WebSocket's buffer, data waits here instead, where it can be reordered or given up. */
export const MAX_SOCKET_BUFFER = 131_072;

/** Datagrams waiting for the socket: about 300 KB. */
export const MAX_QUEUED_DATAGRAMS = 256;

/** Control capsules waiting for the socket. Only a peer that sends on and never reads gets near it. */
export const MAX_QUEUED_CONTROL = 4096;
