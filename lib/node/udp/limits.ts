/** A sender's first datagrams in a turn are processed as they are read. A request and an ACK are no bulk transfer. */
export const DATAGRAMS_BEFORE_RUN = 2;

/** The host's addresses that get a socket of their own under a wildcard bind. Each costs a file descriptor. */
export const MAX_LOCAL_ADDRESSES = 256;

/** With port 0, the first address of a name picks the number, which another of its addresses may have in use. */
export const MAX_PORT_DRAWS = 10;

/** The least time between two looks at the host's addresses, which strangers' datagrams can prompt. */
export const ADDRESS_SCAN_INTERVAL = 1000;

/** The time between two looks at the host's addresses when nothing prompts one. */
export const ADDRESS_SWEEP_INTERVAL = 5000;

/** How long after a new address got its socket the wildcard socket may still hold datagrams sent to it. */
export const ADDRESS_SETTLE_TIME = 100;

/** The head start of each address of a name over the next (RFC 8305 §5). */
export const CONNECTION_ATTEMPT_DELAY = 250;

/** Addresses of one name that are tried. */
export const MAX_CONNECTION_ATTEMPTS = 6;

/** Servers whose token and working address a process remembers. */
export const MAX_KNOWN_SERVERS = 1024;

/** Datagrams kept while a worker that has bound its socket meets the others. More are dropped. */
export const MAX_HELD_DATAGRAMS = 1024;

/** How often a server tries to bind a port that the server before it still holds. */
export const HANDOVER_INTERVAL = 20;
