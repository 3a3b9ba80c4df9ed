/** Each client costs a socket. Past this many, the one that has been silent longest gives up its place. */
export const MAX_CLIENTS = 512;

/** Datagrams under way in one direction; about 45 MB when full-sized. More are dropped, as by a full queue. */
export const MAX_IN_TRANSIT = 32_768;

/** The default 208 KB overflows in a burst, which would be loss that nobody asked for. The kernel may cap this. */
export const SOCKET_BUFFER_SIZE = 4 * 1024 * 1024;
