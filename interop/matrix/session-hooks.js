// WebTransport's API shows no connection. To update keys or migrate under a session, our end listens in here.
import { EventEmitter } from 'node:events';
import { ClientConnection } from '../../dist/node/webtransport/client-connection.js';
import { WireConnection } from '../../dist/webtransport/index.js';

/** Emits `session PORT` with the QUIC connection of each new session, and `dial PORT` with what a client dials by. */
export const hooks = new EventEmitter();

function after(Class, method, action) {
  const original = Class.prototype[method];
  Class.prototype[method] = function (...args) {
    const result = original.apply(this, args);
    action(this);
    return result;
  };
}

after(WireConnection, 'establish', ({ h3: { quic } }) => {
  hooks.emit(`session ${(quic.isServer ? quic.local : quic.remote).port}`, quic);
});
after(ClientConnection, 'add', ({ route, dial }) => hooks.emit(`dial ${route.url.port}`, dial));
