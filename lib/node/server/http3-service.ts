import type { BlockList } from 'node:net';
import { earlyDataContext, H3ErrorCode, type H3Options, MAX_HANDSHAKE_WAIT } from '../../h3/index.js';
import type { CloseReason, QuicConnection, SocketAddress } from '../../quic/index.js';
import { http } from '../builtins.js';
import { attachFallback } from '../fallback/server.js';
import { ConnectionSocket, familyOf } from '../message/index.js';
import { clearTimeout, setTimeout } from '../timers.js';
import type { KeylogListener, ServerTls } from '../tls/index.js';
import { type BindOptions, closeError, Listener, type ListenerHandler, whenPortIsFree } from '../udp/index.js';
import { WebTransportService } from '../webtransport/index.js';
import type { ServerOptions } from './api.js';
import { ConnectionSlots } from './connection-slots.js';
import { type ConnectionOwner, Http3Connection } from './http3-connection.js';
import type { NodeServer } from './node-internals.js';
import type { RequestSettings } from './request-settings.js';

/** The QUIC side of a server: its UDP listener and its connections. */
export class Http3Service implements ListenerHandler, ConnectionOwner {
  readonly settings: RequestSettings;
  readonly webTransport: WebTransportService;
  readonly listener: Listener;
  readonly slots: ConnectionSlots;
  readonly earlyDataContext: Uint8Array;
  readonly #server: NodeServer;
  readonly #maxHeaderSize: number;
  readonly #lingerTimeout: number | undefined;
  readonly #connections = new Set<Http3Connection>();
  #busyConnections = 0;
  #hasRef = true;
  /** While it runs, `close` also waits for clients that are not in `#connections` yet: a ClientHello comes in parts. */
  #handshakeTimer: NodeJS.Timeout | undefined;
  /** Set from `close` until the last connection is gone. */
  #onDrained: (() => void) | undefined;
  #closed: Promise<void> | undefined;

  constructor(settings: RequestSettings, options: ServerOptions, tls: ServerTls) {
    this.settings = settings;
    this.#server = settings.server as NodeServer;
    this.#maxHeaderSize = options.maxHeaderSize || http.maxHeaderSize;
    this.#lingerTimeout = options.lingerTimeout;
    this.webTransport = new WebTransportService(settings.server, options.webTransport, options.quic);
    this.earlyDataContext = earlyDataContext(this.#h3Options());
    this.listener = new Listener(options, tls, this);
    this.slots = new ConnectionSlots(this.#server, options.maxConnectionsPerAddress, () => this.listener.address());
    if (this.webTransport.fallback) attachFallback(settings.server, this.webTransport);
  }

  /**
   * Binds only while `wanted` says so. A server that is closing holds the port for its last connections, whether it is
   * this one or another. Then `onWait` is called, and the result says whether to wait for that other.
   */
  async listen(bind: BindOptions, wanted: () => boolean, onWait: () => boolean): Promise<void> {
    if (this.#onDrained) onWait();
    if (this.#closed) await this.#closed;
    if (!wanted()) return;
    this.webTransport.resume();
    await whenPortIsFree(bind.port, onWait, async () => {
      if (wanted()) await this.listener.listen(bind);
    });
  }

  /** Resolves once the requests in flight have finished and the port is free. */
  close(): Promise<void> {
    if (this.#onDrained && this.#closed) return this.#closed;
    this.listener.stopAccepting();
    this.#closed = new Promise((resolve) => {
      this.#onDrained = (): void => {
        this.#onDrained = undefined;
        resolve(this.listener.close(H3ErrorCode.H3_NO_ERROR));
      };
    });
    this.#updateRef();
    this.webTransport.drain();
    for (const { h3 } of this.#connections) h3.shutdown();
    this.#handshakeTimer = setTimeout(() => this.#giveUpHandshakes(), MAX_HANDSHAKE_WAIT).unref();
    this.#finishClosing();
    return this.#closed;
  }

  /** Not a plain close: a request may be on its way, and a response may be unread. */
  closeIdle(): void {
    for (const { h3 } of this.#connections) if (h3.activeRequests === 0) h3.shutdown();
  }

  closeAll(): void {
    this.webTransport.destroy();
    for (const { h3 } of this.#connections) h3.closeLingering();
    this.#giveUpHandshakes();
  }

  setRef(ref: boolean): void {
    this.#hasRef = ref;
    this.#updateRef();
  }

  admit(remote: SocketAddress): boolean {
    const blockList: BlockList | undefined = this.#server.blockList;
    if (blockList?.check(remote.address, familyOf(remote.address) === 'IPv6' ? 'ipv6' : 'ipv4')) return false;
    return this.slots.admitQuic(remote);
  }

  onConnection(quic: QuicConnection): void {
    const connection = new Http3Connection(this, quic, this.#h3Options(quic));
    this.#connections.add(connection);
    if (this.#onDrained) connection.h3.shutdown();
  }

  onHandshakeFailure(reason: CloseReason, remote: SocketAddress): void {
    const server = this.#server;
    this.#finishClosing();
    // One listener is Node's own, which passes the error on as `clientError`.
    if (server.listenerCount('tlsClientError') < 2 && server.listenerCount('clientError') === 0) return;
    if (reason.kind === 'application' && !reason.remote) return;
    server.emit('tlsClientError', closeError(reason), new ConnectionSocket(remote));
  }

  keylog(remote: SocketAddress): KeylogListener | undefined {
    if (this.#server.listenerCount('keylog') === 0) return undefined;
    const socket = new ConnectionSocket(remote);
    return (line) => process.nextTick(() => this.#server.emit('keylog', line, socket));
  }

  onDisconnect(): void {
    if (this.#server.listening) this.#server.close();
  }

  onBusyChange(busy: boolean): void {
    this.#busyConnections += busy ? 1 : -1;
    if (!this.#hasRef) this.#updateRef();
  }

  onConnectionClose(connection: Http3Connection): void {
    this.#connections.delete(connection);
    this.#finishClosing();
  }

  #giveUpHandshakes(): void {
    clearTimeout(this.#handshakeTimer);
    this.#handshakeTimer = undefined;
    this.#finishClosing();
  }

  #finishClosing(): void {
    if (!this.#onDrained || this.#connections.size > 0) return;
    if (this.#handshakeTimer && this.listener.stats().handshakes > 0) return;
    clearTimeout(this.#handshakeTimer);
    this.#onDrained();
    this.#updateRef();
  }

  /** As over TCP, `unref` does not let the process exit in the middle of a request, or before `close` calls back. */
  #updateRef(): void {
    this.listener.setRef(this.#hasRef || this.#busyConnections > 0 || this.#onDrained !== undefined);
  }

  #h3Options(quic?: QuicConnection): H3Options {
    return {
      maxFieldSectionSize: this.#maxHeaderSize,
      headersTimeout: this.#server.headersTimeout,
      lingerTimeout: this.#lingerTimeout,
      settings: quic ? this.webTransport.settingsFor(quic) : this.webTransport.settings,
    };
  }
}
