// What Node documents of net.Socket and tls.TLSSocket, and what libraries use of a stream. A name that this version
// of Node does not have is left out.
import { TLSSocket } from 'node:tls';

const METHODS = `address cork destroy destroySoon disableRenegotiation enableTrace end exportKeyingMaterial
  getCertificate getCipher getEphemeralKeyInfo getFinished getPeerCertificate getPeerFinished getPeerX509Certificate
  getProtocol getSession getSharedSigalgs getTLSTicket getTypeOfService getX509Certificate isPaused isSessionReused
  pause read ref renegotiate resetAndDestroy resume setEncoding setKeepAlive setMaxSendFragment setNoDelay setTimeout
  setTypeOfService uncork unpipe unref write`.split(/\s+/);
const COUNTS = 'bufferSize bytesRead bytesWritten localPort remotePort readableLength writableLength'.split(' ');
const VALUES = `allowHalfOpen authorizationError authorized closed connecting destroyed encrypted errored localAddress
  localFamily pending readable readableEnded readableHighWaterMark readyState remoteAddress remoteFamily servername
  timeout writable writableCorked writableEnded writableFinished writableHighWaterMark writableNeedDrain`.split(/\s+/);

export function describeSocket(socket) {
  const typed = [...METHODS.filter((name) => name in TLSSocket.prototype), ...COUNTS];
  return Object.fromEntries([
    ...typed.map((name) => [name, typeof socket[name]]),
    ...VALUES.map((name) => [name, name === 'timeout' ? socket.timeout || 0 : socket[name]]),
  ]);
}
