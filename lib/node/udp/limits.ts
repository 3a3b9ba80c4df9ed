/** Asked of the kernel for each socket. Its default of 208 KB holds about 90 packets, which one burst overflows. */
export const SOCKET_BUFFER_SIZE: number = 4 * 1024 * 1024;

/** What libuv reads from one socket in a turn of the event loop. */
export const LIBUV_READS_PER_TURN = 32;

/** A sender's first datagrams in a turn are processed as they are read. A request and an ACK are no bulk transfer. */
export const DATAGRAMS_BEFORE_RUN = 2;

/** The longest that sending, or reading, may hold the event loop to make up for other work. */
export const MAX_TIME_SHARE = 25;

/** With this much other work in a turn, libuv reads under 8 MB a second. Two such turns in a row call for the thread. */
export const SLOW_TURN = 5;
export const SLOW_TURNS_BEFORE_HELP = 2;

/** How long the thread goes on reading a socket after the last slow turn. It costs a copy of each datagram. */
export const THREAD_HELP_TIME = 3000;

/** What a datagram that waits for the event loop takes beside its bytes, so that empty ones are bounded too. */
export const DATAGRAM_OVERHEAD = 256;

/** How long the MTUs of the host's interfaces are remembered. */
export const INTERFACE_MTU_LIFETIME = 10_000;

/** How long the kernel's count of fragments serves as the count before the next probe, which saves a read. */
export const FRAGMENT_COUNT_LIFETIME = 100;

/** Datagrams left waiting for a full socket. More are dropped, as a router would, and loss recovery slows down. */
export const MAX_QUEUED_SENDS = 1024;

/** The room for a datagram on Deno. A larger one is a probe of the path, which then fails as on a narrow link. */
export const DENO_DATAGRAM_SIZE = 2048;

/** How long a closing socket waits for those datagrams to leave. */
export const CLOSE_LINGER = 250;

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
