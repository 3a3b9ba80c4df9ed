import { AsyncResource } from 'node:async_hooks';
import { addAbortListener, EventEmitter } from 'node:events';
import type { DetailedPeerCertificate, PeerCertificate } from 'node:tls';
import { isUint8Array } from 'node:util/types';
import type {
  CloseReason,
  ConnectionHandler,
  ConnectionStats,
  QuicConnection as TransportConnection,
  QuicStream as TransportStream,
} from '../../quic/index.js';
import { checkBoolean, checkInteger, checkKnownKeys, checkObject, checkString } from '../checks.js';
import { abortError, codedError, invalidType } from '../errors.js';
import { setImmediate } from '../timers.js';
import { peerCertificate } from '../tls/index.js';
import { closeError, type Dial, type QuicError } from '../udp/index.js';
import { Backlog } from './backlog.js';
import { MAX_UNHEARD_DATAGRAMS, MAX_UNHEARD_STREAMS } from './limits.js';
import { checkErrorCode, QuicStream } from './stream.js';

export interface QuicConnectionEvents {
  stream: [stream: QuicStream];
  datagram: [bytes: Buffer];
  /** Client: give it to a later `connect` as `session`. */
  session: [session: Buffer];
  /** The handshake of a connection that was handed out early, for 0-RTT data, is complete. */
  secure: [];
  /** `error` is undefined if either end closed with code 0. */
  close: [error: QuicError | undefined];
}

export interface OpenStreamOptions {
  /** Default false. */
  unidirectional?: boolean | undefined;
  /** Gives up waiting for the peer to allow another stream. */
  signal?: AbortSignal | undefined;
}

/** @internal */
export interface ConnectionOwner {
  readonly dial?: Dial;
  /** The handshake is complete, or early data has come. Called once. */
  onUsable?(connection: QuicConnection): void;
  onClose?(connection: QuicConnection): void;
}

interface StreamRequest {
  readonly bidirectional: boolean;
  settle(result: TransportStream | Error): void;
}

/** RFC 9369 §3.1. */
const VERSION_2 = 0x6b3343cf;

function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

function checkCloseArguments(code: number, reason: string): void {
  checkErrorCode(code);
  checkString('reason', reason);
}

/** One connection, in either role. It has no `error` event: `close` tells why it ended. */
export class QuicConnection extends EventEmitter<QuicConnectionEvents> {
  readonly #connection: TransportConnection;
  readonly #owner: ConnectionOwner;
  readonly #scope = new AsyncResource('QuicConnection');
  readonly #backlog = new Backlog(this);
  /** Those for unidirectional streams, then those for bidirectional ones, each in order. */
  readonly #requests = [new Set<StreamRequest>(), new Set<StreamRequest>()];
  #openStreams = 0;
  #usable = false;
  #closeWhenIdle: (() => void) | undefined;
  /** What `close` calls wait for. Undefined once the connection is closed. */
  #closeWaiters: (() => void)[] | undefined = [];

  /** @internal */
  constructor(connection: TransportConnection, owner: ConnectionOwner) {
    super();
    this.#connection = connection;
    this.#owner = owner;
    connection.handler = this.#createHandler();
  }

  get alpn(): string {
    return this.#connection.tls.alpn ?? '';
  }

  get servername(): string | undefined {
    return this.#connection.tls.servername;
  }

  /** The QUIC version. */
  get version(): 1 | 2 {
    return this.#connection.version === VERSION_2 ? 2 : 1;
  }

  /** Such as `TLS_AES_128_GCM_SHA256`. */
  get cipher(): string | undefined {
    return this.#connection.tls.cipherSuite?.name;
  }

  get remoteAddress(): string {
    return this.#connection.remote.address;
  }

  get remotePort(): number {
    return this.#connection.remote.port;
  }

  get localAddress(): string {
    return this.#connection.local.address;
  }

  get localPort(): number {
    return this.#connection.local.port;
  }

  /** Whether the handshake is complete. False only while early data is exchanged. */
  get secure(): boolean {
    return this.#connection.handshakeComplete;
  }

  get resumed(): boolean {
    return this.#connection.tls.resumed;
  }

  get earlyDataAccepted(): boolean {
    return this.#connection.tls.earlyDataAccepted;
  }

  /** Whether the peer showed a certificate that is trusted. */
  get authorized(): boolean {
    const { tls } = this.#connection;
    // Early data comes with a ticket, whose certificates have been verified again.
    const isKnown = this.secure || tls.earlyDataAccepted;
    return isKnown && tls.peerCertificates.length > 0 && tls.authorizationError === undefined;
  }

  /** Why it is not, under `rejectUnauthorized: false`. */
  get authorizationError(): Error | undefined {
    return this.#connection.tls.authorizationError;
  }

  /** The most that `sendDatagram` takes now. It grows with the path's MTU, and is 0 if the peer takes no datagrams. */
  get maxDatagramSize(): number {
    return this.#connection.maxDatagramSize;
  }

  /** As `tls.TLSSocket.getPeerCertificate`. */
  getPeerCertificate(detailed: true): DetailedPeerCertificate;
  getPeerCertificate(detailed?: boolean): PeerCertificate;
  getPeerCertificate(detailed?: boolean): PeerCertificate {
    return peerCertificate(this.#connection.tls, detailed);
  }

  /** As `tls.TLSSocket.exportKeyingMaterial`. */
  exportKeyingMaterial(length: number, label: string, context: Uint8Array = new Uint8Array(0)): Buffer {
    checkInteger('length', length ?? 0, 1);
    if (!this.secure) throw codedError('ERR_TLS_INVALID_STATE', 'The handshake is not complete: wait for "secure"');
    return asBuffer(this.#connection.tls.exportKeyingMaterial(length, Buffer.from(label), context));
  }

  /** Waits while the peer allows no more streams. The peer learns of a stream with its first bytes, or its end. */
  async openStream(options: OpenStreamOptions = {}): Promise<QuicStream> {
    checkObject('options', options);
    checkKnownKeys('options', options, ['unidirectional', 'signal']);
    const { unidirectional, signal } = options;
    const bidirectional = !checkBoolean('unidirectional', unidirectional);
    if (signal?.aborted) throw abortError(signal);
    const { closeReason } = this.#connection;
    if (closeReason !== undefined) throw closeError(closeReason);
    if (this.#closeWhenIdle) throw codedError('ERR_QUIC_CONNECTION_CLOSED', 'The connection is closing');
    const requests = this.#requests[Number(bidirectional)];
    const stream = requests.size === 0 ? this.#connection.openStream(bidirectional) : null;
    if (stream !== null) return this.#adopt(stream, true);
    return new Promise((resolve, reject) => {
      const request: StreamRequest = {
        bidirectional,
        settle: AsyncResource.bind((result: TransportStream | Error) => {
          requests.delete(request);
          abortListener?.[Symbol.dispose]();
          if (result instanceof Error) reject(result);
          else resolve(this.#adopt(result, true));
          this.#closeIfIdle();
        }),
      };
      const abortListener = signal && addAbortListener(signal, () => request.settle(abortError(signal)));
      requests.add(request);
    });
  }

  /** Returns false, and sends nothing, if `bytes` exceeds `maxDatagramSize`, the queue is full or all is closed. */
  sendDatagram(bytes: Uint8Array): boolean {
    if (!isUint8Array(bytes)) throw invalidType('bytes', 'a Uint8Array', bytes);
    return this.#connection.sendDatagram(bytes);
  }

  /** Moves to new packet keys as soon as the protocol allows. That also happens by itself, before keys wear out. */
  updateKeys(): void {
    this.#connection.updateKeys();
  }

  /** Client: moves the connection to a new socket, as after a change of network. */
  migrate(options?: { localAddress?: string; localPort?: number }): void {
    const { dial } = this.#owner;
    if (dial === undefined) throw codedError('ERR_QUIC_CANNOT_MIGRATE', 'Only a client can migrate');
    dial.migrate(options);
  }

  stats(): ConnectionStats {
    return this.#connection.stats();
  }

  /** Client: whether the connection keeps the process alive. A server's connections follow the server. */
  ref(): this {
    this.#owner.dial?.ref();
    return this;
  }

  unref(): this {
    this.#owner.dial?.unref();
    return this;
  }

  /** Takes no new streams, lets the open ones finish, and then closes. Resolves once closed, for whatever reason. */
  async close(code: number = 0, reason: string = ''): Promise<void> {
    checkCloseArguments(code, reason);
    const waiters = this.#closeWaiters;
    if (waiters === undefined) return;
    // Or the process could exit with the promise unsettled and the last bytes unsent.
    this.ref();
    // A turn later, so that the datagrams of this turn leave first.
    this.#closeWhenIdle ??= (): void => void setImmediate(() => this.#connection.close(code, reason));
    // Nobody would ever finish these.
    if (this.listenerCount('stream') === 0) {
      for (const stream of this.#backlog.take<QuicStream>('stream')) stream.destroy();
    }
    this.#closeIfIdle();
    await new Promise<void>((resolve) => waiters.push(resolve));
  }

  /** Closes at once. Open streams fail, and what the peer has not acknowledged is given up. */
  destroy(code: number = 0, reason: string = ''): void {
    checkCloseArguments(code, reason);
    this.#connection.close(code, reason);
  }

  #createHandler(): ConnectionHandler {
    const inScope =
      <T extends unknown[]>(handle: (...args: T) => void) =>
      (...args: T): void =>
        this.#scope.runInAsyncScope(handle, undefined, ...args);
    return {
      onHandshakeComplete: inScope(() => {
        this.#becomeUsable();
        this.emit('secure');
      }),
      onStream: inScope((stream: TransportStream) => this.#onStream(stream)),
      onStreamCredit: () => this.#grantStreams(),
      onDatagram: inScope((bytes: Uint8Array) => {
        this.#becomeUsable();
        this.#backlog.emit('datagram', asBuffer(bytes), MAX_UNHEARD_DATAGRAMS);
      }),
      onSession: inScope((session: Uint8Array) => this.#backlog.emit('session', asBuffer(session), 1)),
      onClose: inScope((reason: CloseReason) => this.#onClose(reason)),
    };
  }

  #becomeUsable(): void {
    if (this.#usable) return;
    this.#usable = true;
    this.#owner.onUsable?.(this);
  }

  #onStream(stream: TransportStream): void {
    this.#becomeUsable();
    if (this.#closeWhenIdle === undefined && this.#backlog.count('stream') < MAX_UNHEARD_STREAMS) {
      const adopted = this.#adopt(stream, false);
      adopted.runInScope(() => this.#backlog.emit('stream', adopted, MAX_UNHEARD_STREAMS));
      return;
    }
    stream.stopSending(0);
    if (stream.bidirectional) stream.reset(0);
  }

  #adopt(stream: TransportStream, local: boolean): QuicStream {
    this.#openStreams++;
    return new QuicStream(stream, local, () => {
      this.#openStreams--;
      this.#closeIfIdle();
    });
  }

  #grantStreams(): void {
    for (const requests of this.#requests) {
      for (const request of requests) {
        const stream = this.#connection.openStream(request.bidirectional);
        if (stream === null) break;
        request.settle(stream);
      }
    }
  }

  #closeIfIdle(): void {
    if (this.#openStreams === 0 && this.#requests.every(({ size }) => size === 0)) this.#closeWhenIdle?.();
  }

  #onClose(reason: CloseReason): void {
    for (const requests of this.#requests) for (const request of requests) request.settle(closeError(reason));
    this.#owner.onClose?.(this);
    const error = reason.kind === 'application' && reason.code === 0 ? undefined : closeError(reason);
    // A client may get its connection and lose it within one datagram: let its `await` go on first.
    setImmediate(() => {
      for (const resolve of this.#closeWaiters ?? []) resolve();
      this.#closeWaiters = undefined;
      this.emit('close', error);
    });
  }
}
