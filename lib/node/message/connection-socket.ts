import { X509Certificate } from 'node:crypto';
import type { AddressInfo } from 'node:net';
import type { CipherNameAndProtocol, PeerCertificate } from 'node:tls';
import { type H3Connection, H3ErrorCode, type H3ServerConnection } from '../../h3/index.js';
import type { SocketAddress } from '../../quic/index.js';
import { codedError } from '../errors.js';
import { peerCertificate } from '../tls/index.js';
import { checkTimeout, rawWriteError, SocketStandIn } from './stand-in.js';

export function familyOf(address: string): 'IPv4' | 'IPv6' {
  return address.includes(':') ? 'IPv6' : 'IPv4';
}

/** What a `TLSSocket` still tells after it has closed, and loggers ask for. */
const LASTING_PROPERTIES = [
  'alpnProtocol',
  'authorizationError',
  'authorized',
  'bytesRead',
  'bytesWritten',
  'localAddress',
  'localPort',
  'remoteAddress',
  'remotePort',
  'servername',
] as const;

/** Answers for an HTTP/3 connection what a `TLSSocket` answers for a TCP one. */
export class ConnectionSocket extends SocketStandIn {
  readonly encrypted = true;
  timeout: number | undefined = undefined;
  #connection: H3Connection | undefined;
  readonly #remote: SocketAddress;
  #destroyed = false;

  constructor(remote: SocketAddress, connection?: H3Connection) {
    super();
    this.#remote = remote;
    this.#connection = connection;
  }

  /**
   * Absent in the events that come before there is a connection, or instead of one. A getter, so that loggers that
   * walk a request do not reach its keys.
   */
  get connection(): H3Connection | undefined {
    return this.#connection;
  }

  get remoteAddress(): string {
    return (this.connection?.quic.remote ?? this.#remote).address;
  }

  get remotePort(): number {
    return (this.connection?.quic.remote ?? this.#remote).port;
  }

  get remoteFamily(): string {
    return familyOf(this.remoteAddress);
  }

  get localAddress(): string | undefined {
    return this.connection?.quic.local.address;
  }

  get localPort(): number | undefined {
    return this.connection?.quic.local.port;
  }

  get localFamily(): string | undefined {
    return this.localAddress && familyOf(this.localAddress);
  }

  address(): Partial<AddressInfo> {
    return this.connection ? { address: this.localAddress, family: this.localFamily, port: this.localPort } : {};
  }

  get destroyed(): boolean {
    return this.#destroyed || !this.connection || this.connection.quic.closeReason !== undefined;
  }

  get closed(): boolean {
    return this.#connection === undefined;
  }

  get readable(): boolean {
    return !this.destroyed;
  }

  get writable(): boolean {
    return !this.destroyed;
  }

  get readyState(): string {
    return this.destroyed ? 'closed' : 'open';
  }

  get bytesRead(): number {
    return this.connection?.quic.stats().bytesReceived ?? 0;
  }

  get bytesWritten(): number {
    return this.connection?.quic.stats().bytesSent ?? 0;
  }

  get alpnProtocol(): string | false {
    return this.connection?.quic.tls.alpn ?? false;
  }

  get servername(): string | false {
    return this.connection?.quic.tls.servername ?? false;
  }

  get authorized(): boolean {
    const session = this.connection?.quic.tls;
    return session !== undefined && session.peerCertificates.length > 0 && !session.authorizationError;
  }

  /** A code, as in Node, whose types say otherwise. */
  get authorizationError(): string | null {
    const error = this.connection?.quic.tls.authorizationError;
    return error ? (error.code ?? error.message) : null;
  }

  getProtocol(): string | null {
    return this.connection ? 'TLSv1.3' : null;
  }

  getCipher(): CipherNameAndProtocol | null {
    const name = this.connection?.quic.tls.cipherSuite?.name;
    return name ? { name, standardName: name, version: 'TLSv1.3' } : null;
  }

  /** Null on a server, as in Node. */
  getEphemeralKeyInfo(): { type: string; name: string | undefined } | null {
    const quic = this.connection?.quic;
    return quic && !quic.isServer ? { type: 'ECDH', name: quic.tls.group } : null;
  }

  isSessionReused(): boolean {
    return this.connection?.quic.tls.resumed ?? false;
  }

  getPeerCertificate(detailed?: boolean): PeerCertificate | null {
    return this.connection ? peerCertificate(this.connection.quic.tls, detailed) : null;
  }

  getPeerX509Certificate(): X509Certificate | undefined {
    const leaf = this.connection?.quic.tls.peerCertificates[0];
    return leaf && new X509Certificate(leaf);
  }

  getX509Certificate(): X509Certificate | undefined {
    const leaf = this.connection?.quic.tls.localCertificate;
    return leaf && new X509Certificate(leaf);
  }

  getCertificate(): PeerCertificate | object {
    return this.getX509Certificate()?.toLegacyObject() ?? {};
  }

  exportKeyingMaterial(length: number, label: string, context: Uint8Array = new Uint8Array()): Buffer {
    if (!this.connection) throw codedError('ERR_TLS_INVALID_STATE', 'The TLS connection is not established');
    return Buffer.from(this.connection.quic.tls.exportKeyingMaterial(length, Buffer.from(label), context));
  }

  // What OpenSSL alone has. Each answers as Node's does where there is nothing to tell or to do.

  getFinished(): undefined {}

  getPeerFinished(): undefined {}

  getSession(): undefined {}

  getTLSTicket(): undefined {}

  getSharedSigalgs(): string[] {
    return [];
  }

  enableTrace(): void {}

  setMaxSendFragment(): boolean {
    return false;
  }

  disableRenegotiation(): void {}

  renegotiate(_options: object, callback?: (error: Error) => void): boolean {
    const message = 'TLS 1.3 has no renegotiation. Ask for client certificates with "requestCert"';
    if (callback) process.nextTick(callback, codedError('ERR_TLS_RENEGOTIATION_DISABLED', message));
    return false;
  }

  /** Each request has its own flow control, so there is nothing here to hold back. */
  pause(): this {
    return this;
  }

  resume(): this {
    return this;
  }

  isPaused(): boolean {
    return false;
  }

  /** For the requests that follow. Without any, a silent connection ends by `quic.idleTimeout`. */
  setTimeout(timeout: number, callback?: () => void): this {
    checkTimeout(timeout, callback);
    this.timeout = timeout;
    if (callback && timeout > 0) this.once('timeout', callback);
    else if (callback) this.off('timeout', callback);
    return this;
  }

  /** For a server, once the connection has closed. Lets go of it, as the sockets of its requests may be kept. */
  onClose(hadError: boolean): void {
    try {
      this.emit('close', hadError);
    } finally {
      for (const name of LASTING_PROPERTIES) Object.defineProperty(this, name, { value: this[name], writable: true });
      this.#connection = undefined;
      this.removeAllListeners();
    }
  }

  /** `clientError` listeners answer in HTTP/1.1, to a peer that is gone. */
  write(): boolean {
    if (this.destroyed) return false;
    throw rawWriteError();
  }

  /** Sends GOAWAY, and closes once the requests in flight have finished. */
  end(): this {
    this.connection?.shutdown();
    return this;
  }

  destroySoon(): void {
    this.end();
  }

  resetAndDestroy(): this {
    return this.destroy();
  }

  destroy(error?: Error): this {
    const { connection } = this;
    this.#destroyed = true;
    if (!error && connection?.quic.isServer) (connection as H3ServerConnection).closeLingering();
    else connection?.close(error ? H3ErrorCode.H3_INTERNAL_ERROR : H3ErrorCode.H3_NO_ERROR);
    return this;
  }
}
