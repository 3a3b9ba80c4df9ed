import { connect } from 'quillon/fallback';

if (new URLSearchParams(location.search).has('websocket')) delete globalThis.WebTransport;

export async function openSession(path) {
  const { origin, hash } = await (await fetch('/config.json')).json();
  return connect(origin + path, {
    serverCertificateHashes: [{ algorithm: 'sha-256', value: new Uint8Array(hash) }],
    fallbackUrl: `ws://${location.host}${path}`,
    // Nothing drops UDP on loopback, so a slow answer is only a busy machine.
    fallbackDelay: 30_000,
  });
}

export function transportOf(session) {
  return session.reliability === 'reliable-only' ? 'WebSocket' : 'HTTP/3';
}

/** Fills each `data-field` under `root` that `values` names, as text. */
export function show(root, values) {
  for (const [name, value] of Object.entries(values)) root.querySelector(`[data-field="${name}"]`).textContent = value;
}
