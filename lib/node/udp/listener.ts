import { type AddressInfo, isIPv6 } from 'node:net';
import type { CloseReason, QuicConnection, ServerOptions, SocketAddress } from '../../quic/index.js';
import { codedError, invalidOption } from '../errors.js';
import {
  keylogListener,
  reportClose,
  reportHandshakeFailure,
  reportOpen,
  type ServerStats,
  serverStats,
  watchesConnections,
} from '../insight/index.js';
import { type KeylogListener, resolveSecrets, type ServerTls } from '../tls/index.js';
import { Binding } from './binding.js';
import { closeError } from './close-error.js';
import { ForwardingHandler } from './forwarding-handler.js';
import { announceClosing } from './handover.js';
import { ResetSecret } from './reset-secret.js';
import type { BindOptions } from './server-sockets.js';
import { checkUdpServerOptions, type UdpServerOptions } from './settings.js';

export interface ListenerHandler extends Pick<ServerOptions, 'admit' | 'earlyDataContext'> {
  /** As `ServerOptions.onConnection`. Set `connection.handler` here, and do not replace it later. */
  onConnection(connection: QuicConnection): void;
  /** `closeError` makes an error of `reason`. Under a flood this is called often: do that only for a listener. */
  onHandshakeFailure?(reason: CloseReason, remote: SocketAddress): void;
  /** Asked for each new connection. SSLKEYLOGFILE is served regardless. */
  keylog?(remote: SocketAddress): KeylogListener | undefined;
  /** The cluster is disconnecting this worker: close gracefully. May be called more than once. */
  onDisconnect?(): void;
}

class ReportingHandler extends ForwardingHandler {
  constructor(private readonly connection: QuicConnection) {
    super(connection.handler);
  }

  override onHandshakeComplete(): void {
    reportOpen(this.connection);
    super.onHandshakeComplete();
  }

  override onClose(reason: CloseReason): void {
    if (this.connection.handshakeComplete) reportClose(this.connection, reason);
    super.onClose(reason);
  }
}

/** The UDP side of a server. It can listen again after `close`. */
export class Listener {
  /** From `listen` until `close`. */
  private current: Binding | undefined;
  /** The same, and kept for its counters. */
  private latest: Binding | undefined;
  private resetSecret: ResetSecret | undefined;
  private withdrawSign: (() => void) | undefined;
  private hasRef = true;
  private closing: Promise<void> | undefined;

  /** Throws an error that names a bad option. */
  constructor(
    private readonly options: UdpServerOptions,
    private readonly tls: ServerTls,
    private readonly handler: ListenerHandler,
  ) {
    checkUdpServerOptions(options);
  }

  /** Rejects as `dgram` would, for example with EADDRINUSE, and then leaves nothing open. */
  async listen(bind: BindOptions): Promise<void> {
    if (this.current !== undefined) throw codedError('ERR_SERVER_ALREADY_LISTEN', 'The server is listening already');
    const { options, tls } = this;
    const binding = new Binding(bind, options, tls.crypto, () => this.handler.onDisconnect?.());
    this.current = binding;
    this.latest = binding;
    this.resetSecret = undefined;
    binding.setRef(this.hasRef);
    try {
      // The first time, the port is bound in this tick: the app may drop root in it.
      if (this.closing !== undefined) await this.closing;
      await binding.open();
      if (this.current !== binding) return;
      if (binding.clusterSecret !== undefined && !tls.hasSharedSecret) tls.setSecrets([binding.clusterSecret]);
      binding.start(this.serverOptions(), tls.secrets);
      if (binding.address && !binding.sharesWithStrangers) this.resetSecret = new ResetSecret(binding.address);
    } catch (error) {
      if (this.current === binding) this.current = undefined;
      await binding.close(0);
      throw error;
    }
  }

  address(): AddressInfo | null {
    const bound = this.current?.address;
    return bound ? { address: bound.address, family: isIPv6(bound.address) ? 'IPv6' : 'IPv4', port: bound.port } : null;
  }

  /** Counted since the last `listen`. */
  stats(): ServerStats {
    return this.latest?.stats() ?? serverStats();
  }

  /** Takes the `secret` option anew. Tickets and tokens of a secret that is still in the list stay valid. */
  setSecret(secret: unknown): void {
    const secrets = resolveSecrets(secret);
    if (secrets === undefined) throw invalidOption('secret', 'is missing');
    this.tls.setSecrets(secrets);
    this.tls.markSecretsShared();
    this.current?.setSecrets(secrets);
  }

  setRef(ref: boolean): void {
    this.hasRef = ref;
    this.current?.setRef(ref);
  }

  /** Refuses new connections from now on, or leaves them to other workers. Those that exist carry on. */
  stopAccepting(): void {
    this.current?.setAccepting(false);
    const port = this.current?.address?.port;
    if (port !== undefined) this.withdrawSign ??= announceClosing(port);
  }

  /** Closes the connections that are left with this application error code, tells their peers, and frees the port. */
  close(code: number, reason?: string): Promise<void> {
    if (this.current !== undefined) this.closing = this.current.close(code, reason).finally(this.withdrawSign);
    this.withdrawSign = undefined;
    this.current = undefined;
    return this.closing ?? Promise.resolve();
  }

  private serverOptions(): ServerOptions {
    const { handler, tls } = this;
    return {
      earlyDataContext: handler.earlyDataContext,
      tls: (remote) => tls.factory(keylogListener(handler.keylog?.(remote))),
      resetSecret: (): Uint8Array | undefined => {
        const { privateKey, hasSharedSecret } = tls;
        return privateKey && !hasSharedSecret ? this.resetSecret?.for(privateKey) : undefined;
      },
      admit: (remote) => handler.admit?.(remote) ?? true,
      onConnection(connection: QuicConnection): void {
        handler.onConnection(connection);
        if (watchesConnections()) connection.handler = new ReportingHandler(connection);
      },
      onHandshakeFailure(reason: CloseReason, remote: SocketAddress): void {
        reportHandshakeFailure(remote, () => closeError(reason));
        handler.onHandshakeFailure?.(reason, remote);
      },
    };
  }
}
