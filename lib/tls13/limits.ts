/** Any handshake message but those below. A browser's ClientHello has 2 KiB, and anyone can make a server buffer one. */
export const MAX_MESSAGE_SIZE = 16 * 1024;

/** Certificate, CertificateRequest and NewSessionTicket, which can hold chains or lists of names. As in OpenSSL. */
export const MAX_LARGE_MESSAGE_SIZE = 100 * 1024;

/** Tickets of one ClientHello that a server tries to open: each costs a decryption for each secret. */
export const MAX_OFFERED_TICKETS = 4;

/** A ticket must fit in a ClientHello. A client whose certificates would make it larger gets none. */
export const MAX_TICKET_SIZE = 8 * 1024;

/** Tickets of one connection that a client turns into sessions: each costs a copy of the server's chain. */
export const MAX_TICKETS_PER_CONNECTION = 32;

/** Seconds. A day covers a returning visitor, and bounds what a stolen ticket is worth. */
export const DEFAULT_TICKET_LIFETIME = 24 * 3600;

/** Seconds (RFC 8446 §4.6.1). Also how long one full handshake vouches for a chain of resumptions. */
export const MAX_TICKET_LIFETIME = 7 * 24 * 3600;

/** Milliseconds for which one key seals tickets. Its nonces are random, so it must seal fewer than 2^32. */
export const TICKET_KEY_PERIOD = 3600 * 1000;

/** Bytes. A shorter secret could be guessed from one ticket. */
export const MIN_SECRET_LENGTH = 16;

/** Milliseconds by which early data may be older or newer than it claims, for delay and drift (RFC 8446 §8.3). */
export const MAX_TICKET_AGE_ERROR = 10_000;

/** The latest tickets that can carry early data. Each takes one bit: 128 KiB in all. */
export const REPLAY_WINDOW = 2 ** 20;
