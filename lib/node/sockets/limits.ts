/** Asked of the kernel for each socket. Its default of 208 KB holds about 90 packets, which one burst overflows. */
export const SOCKET_BUFFER_SIZE: number = 4 * 1024 * 1024;

/** What libuv reads from one socket in a turn of the event loop. */
export const LIBUV_READS_PER_TURN = 32;

/** The longest that sending, or reading, may hold the event loop to make up for other work. */
export const MAX_TIME_SHARE = 25;

/** With this much other work in a turn, libuv reads under 8 MB a second. */
export const SLOW_TURN = 5;

/** This many such turns in a row call for the thread, if they also last longer than a few garbage collections. */
export const SLOW_TURNS_BEFORE_HELP = 2;
export const SLOW_TIME_BEFORE_HELP = 60;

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
