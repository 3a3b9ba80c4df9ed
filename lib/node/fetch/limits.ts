// These are undici's defaults, in milliseconds, so that `fetch` gives up when it would without Quillon.

/** For finding and connecting to the server. */
export const CONNECT_TIMEOUT = 10_000;

/** For the head of a response, from the last of the request that went out. */
export const HEADERS_TIMEOUT = 300_000;

/** Between two pieces of a response's body. */
export const BODY_TIMEOUT = 300_000;
