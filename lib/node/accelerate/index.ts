import type { CryptoProvider } from '../../crypto/index.js';
import type { SocketProvider } from '../udp/socket.js';

export interface Acceleration {
  readonly sockets: SocketProvider;
  crypto(portable: CryptoProvider): CryptoProvider;
}

export function loadAcceleration(): Acceleration | undefined {
  return undefined;
}
