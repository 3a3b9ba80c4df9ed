import type { QuicEndpoint, SocketAddress } from '../../quic/index.js';
import { throwLater } from '../errors.js';
import { LIBUV_READS_PER_TURN } from '../sockets/index.js';
import { performance } from '../timers.js';
import { DATAGRAMS_BEFORE_RUN } from './limits.js';

/**
 * Holds a run of datagrams from one sender until the run ends, so that the endpoint can unmask all of their headers
 * in one call of the cipher. With `node:crypto`, such a call costs a third as much as opening the packet.
 */
export class DatagramRun {
  private held: Uint8Array[] = [];
  private length = 0;
  private remote: SocketAddress | undefined = undefined;
  private local: SocketAddress | undefined = undefined;

  constructor(private readonly endpoint: QuicEndpoint) {}

  /** Returns false if the caller should process the datagram now. Those before it have been by then. */
  hold(datagram: Uint8Array, remote: SocketAddress, local: SocketAddress): boolean {
    if (remote.port !== this.remote?.port || remote.address !== this.remote.address || local !== this.local) {
      this.release();
      this.remote = remote;
      this.local = local;
    }
    if (++this.length <= DATAGRAMS_BEFORE_RUN) return false;
    if (this.held.push(datagram) === LIBUV_READS_PER_TURN) this.deliver();
    return true;
  }

  release(): void {
    this.deliver();
    this.length = 0;
    this.remote = this.local = undefined;
  }

  private deliver(): void {
    const { held, remote, local, endpoint } = this;
    if (held.length === 0 || remote === undefined || local === undefined) return;
    this.held = [];
    endpoint.expect(held);
    for (const datagram of held) {
      try {
        endpoint.receive(datagram, remote, local, performance.now());
      } catch (error) {
        throwLater(error);
      }
    }
    endpoint.expect([]);
  }
}
