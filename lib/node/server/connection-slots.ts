import type { AddressInfo, DropArgument, Socket } from 'node:net';
import type { SocketAddress } from '../../quic/index.js';
import { AddressLimit } from '../address-limit.js';
import { checkInteger } from '../checks.js';
import { ConnectionSocket, familyOf } from '../message/index.js';
import type { NodeServer } from './node-internals.js';

/** From Node 21 on, a `maxConnections` of 0 admits nobody. */
const ZERO_IS_NO_LIMIT = process.versions.node.startsWith('20.');

/** `maxConnections` and `maxConnectionsPerAddress`, for both transports. Node itself holds TCP to the first. */
export class ConnectionSlots {
  readonly perAddress: AddressLimit;
  readonly #server: NodeServer;
  readonly #udpAddress: () => AddressInfo | null;
  readonly #limitsAddresses: boolean;

  constructor(server: NodeServer, maxPerAddress: number | undefined, udpAddress: () => AddressInfo | null) {
    const max = maxPerAddress === Infinity ? undefined : checkInteger('maxConnectionsPerAddress', maxPerAddress, 1);
    this.perAddress = new AddressLimit(max);
    this.#limitsAddresses = max !== undefined;
    this.#server = server;
    this.#udpAddress = udpAddress;
  }

  /** Counts the socket of a `connection` event until it closes, or else drops it. QUIC's are counted already. */
  admitTcp(socket: Socket): boolean {
    if (!this.#limitsAddresses || socket instanceof ConnectionSocket || socket.destroyed) return true;
    const { localAddress, localPort, localFamily, remoteAddress, remotePort, remoteFamily } = socket;
    if (!this.perAddress.hasRoom(remoteAddress)) {
      socket.destroy();
      this.#server.emit('drop', { localAddress, localPort, localFamily, remoteAddress, remotePort, remoteFamily });
      return false;
    }
    this.perAddress.add(remoteAddress, 1);
    socket.once('close', () => this.perAddress.add(remoteAddress, -1));
    return true;
  }

  /** Whether there is room. If not, `drop` follows. */
  admitQuic(remote: SocketAddress, hasSlot: boolean = false): boolean {
    const server = this.#server;
    const limit = server.maxConnections ?? Infinity;
    const serverHasRoom = hasSlot || server._connections < limit || (limit === 0 && ZERO_IS_NO_LIMIT);
    if (serverHasRoom && this.perAddress.hasRoom(remote.address)) return true;
    const local = this.#udpAddress();
    const drop: DropArgument = {
      localAddress: local?.address,
      localPort: local?.port,
      localFamily: local?.family,
      remoteAddress: remote.address,
      remotePort: remote.port,
      remoteFamily: familyOf(remote.address),
    };
    process.nextTick(() => server.emit('drop', drop));
    return false;
  }

  take(): void {
    this.#server._connections++;
  }

  free(): void {
    this.#server._connections--;
  }
}
