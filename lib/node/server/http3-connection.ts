import {
  acceptH3,
  type Failure,
  H3ErrorCode,
  type H3Options,
  type H3ServerConnection,
  type H3ServerHandler,
  type ServerExchange,
} from '../../h3/index.js';
import type { CloseReason, QuicConnection, SocketAddress } from '../../quic/index.js';
import { debug, formatAddress, quote } from '../insight/index.js';
import { ConnectionSocket } from '../message/index.js';
import type { WebTransportService } from '../webtransport/index.js';
import type { ConnectionSlots } from './connection-slots.js';
import type { RequestSettings } from './request-settings.js';
import { Transaction } from './transaction.js';
import { WatchedConnection } from './watched-connection.js';

/** What a connection needs from the service that accepted it. */
export interface ConnectionOwner {
  readonly settings: RequestSettings;
  readonly webTransport: WebTransportService;
  readonly slots: ConnectionSlots;
  onBusyChange(busy: boolean): void;
  onConnectionClose(connection: Http3Connection): void;
}

/** One client's HTTP/3 connection, as the server's users see it. */
export class Http3Connection implements H3ServerHandler {
  readonly h3: H3ServerConnection;
  readonly #owner: ConnectionOwner;
  #socket: ConnectionSocket | undefined;
  /** The address that the handshake proves. One that the client moves to later may be forged. */
  readonly #origin: SocketAddress;
  #hasSlot = false;
  #isCharged = false;
  #busy = false;
  #requests = 0;

  constructor(owner: ConnectionOwner, quic: QuicConnection, options: H3Options) {
    this.#owner = owner;
    this.#origin = quic.remote;
    this.h3 = acceptH3(quic, this, options);
    owner.webTransport.attach(this.h3);
  }

  /** Made when first needed: a connection that only carries a session has no use for one. */
  get socket(): ConnectionSocket {
    this.#socket ??= Object.assign(new ConnectionSocket(this.h3.quic.remote, this.h3), {
      server: this.#owner.settings.server,
    });
    return this.#socket;
  }

  onHandshakeComplete(): void {
    this.#establish();
  }

  onRequest(exchange: ServerExchange): void {
    if (!this.#establish()) return;
    const owner = this.#owner;
    this.#setBusy(true);
    if (!owner.webTransport.handle(exchange, this.#origin.address))
      Transaction.serve(owner.settings, exchange, this.socket, 3);
    if (++this.#requests === owner.settings.server.maxRequestsPerSocket) this.h3.shutdown();
  }

  onBadRequest({ kind, reason }: Failure): void {
    if (debug.enabled) debug('%s sent a bad request: %s, %s', formatAddress(this.h3.quic.remote), kind, quote(reason));
  }

  onIdle(): void {
    this.#setBusy(false);
  }

  onClose({ kind }: CloseReason): void {
    this.#setBusy(false);
    if (this.#hasSlot) this.#owner.slots.free();
    if (this.#isCharged) this.#owner.slots.perAddress.add(this.#origin.address, -1);
    this.#owner.onConnectionClose(this);
    const socket = this.#socket;
    if (socket) process.nextTick(() => socket.onClose(kind === 'transport'));
  }

  /**
   * A connection counts from the end of its handshake, or from an early request: before that, anyone can forge one.
   * Its address is charged only after the handshake, as an early request does not prove it. Returns false if it was
   * refused, or a listener destroyed it.
   */
  #establish(): boolean {
    const { quic } = this.h3;
    const { slots } = this.#owner;
    if (quic.closeReason) return false;
    if (this.#isCharged) return true;
    const isNew = !this.#hasSlot;
    if (!slots.admitQuic(this.#origin, this.#hasSlot)) {
      this.h3.close(H3ErrorCode.H3_EXCESSIVE_LOAD, 'The server has too many connections');
      return false;
    }
    if (isNew) slots.take();
    this.#hasSlot = true;
    this.#isCharged = quic.handshakeComplete;
    if (this.#isCharged) slots.perAddress.add(this.#origin.address, 1);
    if (isNew) this.#announce();
    return quic.closeReason === undefined;
  }

  #announce(): void {
    const { server } = this.#owner.settings;
    for (const event of ['connection', 'secureConnection']) {
      // One listener is the server's own, for TCP.
      if (server.listenerCount(event) < 2 || this.h3.quic.closeReason) continue;
      WatchedConnection.watch(this.socket);
      try {
        server.emit(event, this.socket);
      } catch (error) {
        // Such a listener may be a gate, so a failed one lets nothing through.
        this.h3.close(H3ErrorCode.H3_INTERNAL_ERROR);
        throw error;
      }
    }
  }

  #setBusy(busy: boolean): void {
    if (busy === this.#busy) return;
    this.#busy = busy;
    this.#owner.onBusyChange(busy);
  }
}
