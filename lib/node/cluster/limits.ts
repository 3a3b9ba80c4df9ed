/** Bytes waiting for a worker that does not read. More datagrams are dropped, as its socket would drop them. */
export const MAX_FORWARD_BACKLOG: number = 4 * 1024 * 1024;

/** How long a starting worker waits for the others to greet it. One that is stuck must not keep it from serving. */
export const GREETING_TIMEOUT = 2000;

/** The pause before a worker whose socket took a connection and dropped it, as a dying one does, is tried again. */
export const REDIAL_DELAY = 20;

/** How often a worker checks that its socket and the secret are still in the folder where the workers meet. */
export const FOLDER_CHECK_INTERVAL = 250;

/**
 * The longest path, in bytes, of a folder that the workers may meet under. A Unix socket's path has at most 103 bytes on
 * macOS, and the names below that folder take up to 48.
 */
export const MAX_PARENT_PATH = 55;
