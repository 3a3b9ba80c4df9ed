// Channels on the whole stack, over the seeded test network and on its clock.

import assert from 'node:assert/strict';
import { EventEmitter } from 'node:events';
import { openChannels } from '../../dist/channels/index.js';
import { acceptH3, connectH3 } from '../../dist/h3/index.js';
import { WebTransportService } from '../../dist/node/webtransport/index.js';
import { nextTask } from '../../dist/node/webtransport/task.js';
import { SessionAttempt, WebTransportSession, WireConfig, WireConnection } from '../../dist/webtransport/index.js';
import { Network } from '../support/network.js';

const TARGET = { authority: 'localhost', path: '/', fields: [], protocols: [] };

/** Channels read the global clock and timers, as they must in a browser. Returns what puts the real ones back. */
function useClockOf(network) {
  const real = { setTimeout, clearTimeout };
  performance.now = () => network.now;
  globalThis.setTimeout = (action, delay = 0) => ({ cancel: network.after(delay, action), unref() {} });
  globalThis.clearTimeout = (timer) => (timer?.cancel ? timer.cancel() : real.clearTimeout(timer));
  return () => {
    Object.assign(globalThis, real);
    delete performance.now;
  };
}

/**
 * Calls `body(network, join)`, where `await join(layout)` connects one more client and gives `{ near, far, host }`:
 * the client's channels, the server's, and the client's host.
 */
export async function onNetwork(conditions, body) {
  const network = new Network({ alpn: ['h3'], nullCipher: true, ...conditions });
  const events = new EventEmitter();
  const service = new WebTransportService(events, {});
  const server = network.addServer({
    onConnection: (quic) =>
      service.attach(acceptH3(quic, { onRequest: (exchange) => service.handle(exchange) }, service)),
  });

  async function join(layout) {
    const host = network.addClient();
    const config = new WireConfig({ drafts: [2] }, false);
    const h3 = connectH3(host.connect(server), {}, config);
    const wire = new WireConnection(h3, config);
    await network.until(() => h3.peerSettings || assert.equal(h3.quic.closeReason, undefined));
    const terms = config.termsWithServer(h3.peerSettings, false);
    let far;
    events.once('webtransport', (request) => {
      far = openChannels(request.accept(), layout);
    });
    const connect = (handler) => new SessionAttempt(wire, terms, TARGET, handler, () => {}).send(h3);
    const near = openChannels(new WebTransportSession({ connect, nextTask, now: () => network.now }), layout);
    await network.until(Object.values(near)[0].ready);
    await network.until(Object.values(far)[0].ready);
    return { near, far, host };
  }

  const restoreClock = useClockOf(network);
  try {
    return await body(network, join);
  } finally {
    restoreClock();
  }
}
