import { connect } from 'quillon/fallback';

/** @import { WebTransportSession } from 'quillon/fallback' */

/**
 * The server's port and certificate change with every start, so they are fetched anew for each session.
 * @param {string} path
 * @param {AbortSignal} [signal]
 */
export async function openSession(path, signal) {
  const { origin, serverCertificateHashes } = await (await fetch('/config.json', { signal })).json();
  return connect(origin + path, {
    serverCertificateHashes,
    signal,
    forceFallback: new URLSearchParams(location.search).has('websocket'),
    fallbackUrl: `ws://${location.host}${path}`,
    // Nothing drops UDP on loopback, so a slow answer is only a busy machine.
    fallbackDelay: 30_000,
  });
}

/** @param {WebTransportSession} session */
export function transportOf(session) {
  return session.reliability === 'reliable-only' ? 'WebSocket' : 'HTTP/3';
}
