/**
 * The milliseconds that the event loop has spent on datagrams, and on the handlers that they call. That work grows
 * with the traffic, so it is no sign of an app that keeps the loop from its sockets.
 */
export const ownWork: { total: number } = { total: 0 };
