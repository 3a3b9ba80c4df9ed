import { channel } from 'node:diagnostics_channel';
import type { CloseReason, QuicConnection, SocketAddress } from '../../quic/index.js';
import { debug, formatAddress, quote } from './log.js';

// Messages are plain data, so that subscribers cannot come to depend on internal objects.
const opened = channel('quillon:connection:open');
const closed = channel('quillon:connection:close');
const failed = channel('quillon:handshake:error');

const ids = new WeakMap<QuicConnection, number>();
let lastId = 0;

function identify(connection: QuicConnection): object {
  const id = ids.get(connection) ?? ++lastId;
  ids.set(connection, id);
  const { remote, local, isServer } = connection;
  return {
    id,
    role: isServer ? 'server' : 'client',
    remoteAddress: remote.address,
    remotePort: remote.port,
    localAddress: local.address,
    localPort: local.port,
  };
}

/** Whether anyone would hear of `reportOpen` or `reportClose`. */
export function watchesConnections(): boolean {
  return debug.enabled || opened.hasSubscribers || closed.hasSubscribers;
}

/** The handshake is complete. */
export function reportOpen(connection: QuicConnection): void {
  if (!watchesConnections()) return;
  const { alpn, servername, cipherSuite, group, resumed, earlyDataAccepted } = connection.tls;
  const cipher = cipherSuite?.name;
  debug(
    '%s connected: %s, %s, %s%s',
    formatAddress(connection.remote),
    alpn,
    cipher,
    group,
    resumed ? ', resumed' : '',
  );
  opened.publish({ ...identify(connection), alpn, servername, cipher, group, resumed, earlyDataAccepted });
}

export function reportClose(connection: QuicConnection, { kind, remote, code, reason }: CloseReason): void {
  if (!watchesConnections()) return;
  const by = remote ? 'the peer' : 'this end';
  debug('%s closed by %s: %s, code %d, %s', formatAddress(connection.remote), by, kind, code, quote(reason));
  closed.publish({ ...identify(connection), kind, remote, errorCode: code, reason, stats: connection.stats() });
}

/** A server's handshake failed. The error is made only if someone will see it. */
export function reportHandshakeFailure(remote: SocketAddress, makeError: () => Error): void {
  if (!debug.enabled && !failed.hasSubscribers) return;
  const error = makeError();
  debug('%s failed its handshake: %s', formatAddress(remote), error.message);
  failed.publish({ remoteAddress: remote.address, remotePort: remote.port, error });
}
