import { addAbortListener } from 'node:events';
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';
import https from 'node:https';
import net, { type AddressInfo, type Socket } from 'node:net';
import type { SecureContext, SecureContextOptions, TLSSocket } from 'node:tls';
import { DEFAULT_LINGER_TIMEOUT, H3_ALPN } from '../../h3/index.js';
import { checkBoolean, checkInteger, checkObject } from '../checks.js';
import { codedError, invalidOption } from '../errors.js';
import { type ServerStats, warnOnce } from '../insight/index.js';
import { ConnectionSocket } from '../message/index.js';
import { IS_BUN } from '../runtime.js';
import { setTimeout } from '../timers.js';
import { type CertificateHash, loadForTcp, PinnedCertificate, type Secret, ServerTls } from '../tls/index.js';
import { type BindOptions, isPortRefusal, refusesUdpPort } from '../udp/index.js';
import { AltSvc } from './alt-svc.js';
import type { ServerOptions } from './api.js';
import { Http2Service } from './http2-service.js';
import { Http3Service } from './http3-service.js';
import { MAX_HANDOVER_WAIT, MAX_PORT_ATTEMPTS } from './limits.js';
import {
  bindOptions,
  type ListenTarget,
  listenTarget,
  udpOnlyPort,
  wantsAnyPort,
  withoutSignal,
} from './listen-options.js';
import type { NodeServer } from './node-internals.js';
import { requestSettings } from './request-settings.js';
import { WatchedConnection } from './watched-connection.js';

/** One call of `listen`, until both transports are bound. */
interface Binding {
  readonly args: readonly unknown[];
  readonly target: ListenTarget;
  /** The ports that were drawn for port 0, and that UDP could not have. */
  attempts: number;
  udpBegun: boolean;
  /** Serves, or with false drops, the TCP connections that came while UDP was being bound. */
  readonly waiting: ((serve: boolean) => void)[];
}

/** Those that are easily written in another case, as the `webtransport` event is. */
const OWN_OPTIONS = [
  'webTransport',
  'altSvc',
  'earlyData',
  'preferredAddress',
  'pinnedCertificate',
  'lingerTimeout',
  'maxConnectionsPerAddress',
];

/** Node ignores options that it does not know, so only a near miss can be refused. */
function checkSpelling(options: ServerOptions): void {
  for (const key of Object.keys(options)) {
    const meant = OWN_OPTIONS.find((name) => name !== key && name.toLowerCase() === key.toLowerCase());
    if (meant) throw invalidOption(key, `is unknown. Write "${meant}"`);
  }
}

function withHttp2(options: ServerOptions): ServerOptions {
  if (!options.http2 || options.ALPNProtocols || options.ALPNCallback) return options;
  return { ...options, ALPNProtocols: ['h2', 'http/1.1'] };
}

const optionalUdp = new WeakSet<QuillonServer>();

/** For a program that has not asked for HTTP/3: if the UDP port cannot be had, `server` goes on with TCP. */
export function withOptionalUdp(server: QuillonServer): QuillonServer {
  optionalUdp.add(server);
  return server;
}

/** Node's own server does TCP. This class keeps the QUIC side in step with it. */
export class QuillonServer extends https.Server {
  readonly #tls: ServerTls;
  readonly #pinned: PinnedCertificate | undefined;
  readonly #altSvc: AltSvc;
  readonly #http3: Http3Service;
  readonly #http2: Http2Service | undefined;
  readonly #hasTcp: boolean;
  #binding: Binding | undefined;
  /** A binding that has announced `listening` without UDP, whose port a closing server held. */
  #boundToTcp: Binding | undefined;
  /** `draining` lasts from `close` until QUIC is done. TCP's connections may outlast it. */
  #state: 'stopped' | 'started' | 'draining' | 'closed' = 'stopped';
  /** Bun emits `close` by rules of its own, which know nothing of QUIC. So there this class emits it. */
  #owesClose = false;
  #abortSubscription: Disposable | undefined;

  constructor(optionsOrListener?: ServerOptions | RequestListener | null, requestListener?: RequestListener) {
    const onlyListener = typeof optionsOrListener === 'function';
    const options = onlyListener ? {} : (checkObject('options', optionsOrListener ?? undefined) ?? {});
    checkSpelling(options);
    // Ahead of Node's, whose errors about keys have the same codes but name no cure.
    const tls = new ServerTls(options, [H3_ALPN], true);
    super(withHttp2(options), onlyListener ? optionsOrListener : requestListener);
    this.#hasTcp = checkBoolean('tcp', options.tcp) ?? true;
    const http2 = checkBoolean('http2', options.http2);
    if (http2 && !this.#hasTcp) throw invalidOption('http2', 'needs TCP. Remove it, or "tcp: false"');
    if (options.webTransport?.fallback && !this.#hasTcp) {
      throw invalidOption('webTransport.fallback', 'needs TCP. Remove it, or "tcp: false"');
    }
    this.#tls = tls;
    if (options.pinnedCertificate) this.#pinned = new PinnedCertificate(this, options.pinnedCertificate, options);
    this.#pinned?.refresh();
    this.#altSvc = new AltSvc(options.altSvc);
    const settings = requestSettings(this, options, this.#altSvc);
    const lingerTimeout = checkInteger('lingerTimeout', options.lingerTimeout) ?? DEFAULT_LINGER_TIMEOUT;
    this.#http2 = http2 ? new Http2Service(settings, lingerTimeout, options.maxHeaderSize || undefined) : undefined;
    this.#routeSockets();
    this.#http3 = new Http3Service(settings, options, this.#tls);
  }

  /** Stands in front of Node's own two listeners, which must see neither QUIC's sockets nor HTTP/2's. */
  #routeSockets(): void {
    const [startTls] = this.listeners('connection');
    const [serveHttp1] = this.listeners('secureConnection');
    this.removeAllListeners('connection').removeAllListeners('secureConnection');
    this.on('connection', (socket: Socket) => {
      if (socket instanceof ConnectionSocket) return;
      startTls.call(this, socket);
    });
    this.on('secureConnection', (socket: TLSSocket) => {
      if (socket instanceof ConnectionSocket) return;
      if (!this.#http2 || socket.alpnProtocol !== 'h2') {
        serveHttp1.call(this, socket);
        return;
      }
      const session = this.#http2.serve(socket);
      if (this.listenerCount('secureConnection') > 1) WatchedConnection.watch(socket);
      if (this.#state === 'draining' || this.#state === 'closed') session?.close();
    });
  }

  override listen(...args: unknown[]): this {
    if (this.listening)
      throw codedError('ERR_SERVER_ALREADY_LISTEN', 'The server is listening already. Close it first');
    const callback = typeof args.at(-1) === 'function' ? (args.pop() as () => void) : undefined;
    const binding: Binding = { args, target: listenTarget(args), attempts: 0, udpBegun: false, waiting: [] };
    const port = this.#hasTcp ? undefined : udpOnlyPort(binding.target);
    if (port === undefined) Reflect.apply(super.listen, this, args);
    this.#binding = binding;
    this.#state = 'started';
    if (callback) this.once('listening', callback);
    if (port === undefined) {
      this.#followTcpAtOnce(binding);
      return this;
    }
    this.#bindUdp(binding, bindOptions(binding.target, port));
    const { signal } = binding.target;
    if (signal) this.#abortSubscription = addAbortListener(signal, () => this.close());
    return this;
  }

  /** Without a host, TCP is bound by now. In this same tick the app may read the port, or drop root. */
  #followTcpAtOnce(binding: Binding): void {
    for (;;) {
      const address = super.address();
      if (address === null || typeof address !== 'object') return;
      if (!this.#mayDrawAgain(binding) || !refusesUdpPort(address)) break;
      binding.attempts++;
      this.#closeTcp();
      Reflect.apply(super.listen, this, withoutSignal(binding.args));
    }
    this.#onTcpBound(binding);
  }

  #mayDrawAgain({ target, attempts }: Binding): boolean {
    return this.#hasTcp && wantsAnyPort(target) && attempts < MAX_PORT_ATTEMPTS;
  }

  /** Holds back `listening` until UDP is bound too, and has HTTP/1.1 responses advertise it. */
  override emit(event: string, ...args: unknown[]): boolean {
    if (event === 'request' || event === 'checkContinue' || event === 'checkExpectation') {
      if ((args[0] as IncomingMessage)?.httpVersionMajor === 1) this.#altSvc.advertiseOn(args[1] as ServerResponse);
    } else if (event === 'listening' && this.#binding) {
      this.#onTcpBound(this.#binding);
      return true;
    } else if (event === 'connection' && !this.#http3.slots.admitTcp(args[0] as Socket)) {
      return false;
    } else if (event === 'connection' && this.#binding) {
      const socket = args[0] as Socket;
      const ignore = (): void => {};
      socket.on('error', ignore);
      this.#binding.waiting.push((serve) => {
        if (serve && !socket.destroyed) super.emit('connection', socket.off('error', ignore));
        else socket.destroy();
      });
      return true;
    } else if (event === 'close' && IS_BUN) {
      this._emitCloseIfDrained();
      return true;
    } else if (event === 'error' && this.#hasTcp && !this.listening) {
      this.#abandonBinding();
    }
    return super.emit(event, ...args);
  }

  #onTcpBound(binding: Binding): void {
    if (binding.udpBegun) return;
    binding.udpBegun = true;
    const address = super.address();
    if (typeof address === 'object' && address !== null && 'port' in address) {
      const target = { ...binding.target, host: binding.target.host || address.address };
      this.#bindUdp(binding, { ...bindOptions(target, address.port), tcpAddress: address.address });
      return;
    }
    warnOnce('QUILLON_NO_UDP', 'A server on a pipe has no UDP port, so it serves no HTTP/3. Listen on a port for that');
    this.#onBound(binding);
  }

  #bindUdp(binding: Binding, bind: BindOptions): void {
    const isWanted = (): boolean => this.#binding === binding || this.#boundToTcp === binding;
    const onWait = (): boolean => {
      if (this.#hasTcp) setTimeout(() => this.#serveTcpFirst(binding), MAX_HANDOVER_WAIT).unref();
      return !wantsAnyPort(binding.target);
    };
    // What the app's listeners throw must be an uncaught exception, not a rejection.
    this.#http3.listen(bind, isWanted, onWait).then(
      () => process.nextTick(() => this.#onBound(binding)),
      (error: NodeJS.ErrnoException) => process.nextTick(() => this.#onUdpFailure(binding, error)),
    );
  }

  #serveTcpFirst(binding: Binding): void {
    if (this.#binding !== binding) return;
    this.#boundToTcp = binding;
    this.#announce(binding);
  }

  #onBound(binding: Binding): void {
    if (this.#binding !== binding && this.#boundToTcp !== binding) return;
    this.#altSvc.setPort(this.#http3.listener.address()?.port);
    if (this.#binding === binding) this.#announce(binding);
  }

  #announce(binding: Binding): void {
    this.#binding = undefined;
    super.emit('listening');
    for (const release of binding.waiting) release(true);
  }

  #onUdpFailure(binding: Binding, error: NodeJS.ErrnoException): void {
    if (this.#boundToTcp === binding) {
      warnOnce('QUILLON_NO_UDP', `The server got no UDP port, so it serves no HTTP/3: ${error.message}`);
    }
    if (this.#binding !== binding) return;
    const drawsAgain = isPortRefusal(error) && this.#mayDrawAgain(binding);
    if (this.#hasTcp && (error.code === 'ERR_QUIC_CLUSTER' || (optionalUdp.has(this) && !drawsAgain))) {
      warnOnce(
        'QUILLON_NO_UDP',
        `This ${error.code === 'ERR_QUIC_CLUSTER' ? 'worker' : 'server'} serves only TCP. ${error.message}`,
      );
      this.#onBound(binding);
      return;
    }
    this.#abandonBinding();
    this.#state = 'stopped';
    if (this.#hasTcp) this.#closeTcp();
    if (drawsAgain) {
      this.listen(...withoutSignal(binding.args));
      if (this.#binding) this.#binding.attempts += binding.attempts + 1;
      return;
    }
    error.message += ' (UDP, for HTTP/3)';
    super.emit('error', error);
  }

  /** Frees the port and leaves the rest of the server alone. On Bun, `net.Server` does not hold that port. */
  #closeTcp(): void {
    if (IS_BUN) super.close();
    else net.Server.prototype.close.call(this);
  }

  #abandonBinding(): void {
    for (const release of this.#binding?.waiting ?? []) release(false);
    this.#binding = undefined;
    this.#boundToTcp = undefined;
    this.#abortSubscription?.[Symbol.dispose]();
  }

  override address(): AddressInfo | string | null {
    if (this.#hasTcp) return super.address();
    return this.#state === 'started' ? this.#http3.listener.address() : null;
  }

  override close(callback?: (error?: Error) => void): this {
    if (typeof callback === 'function') {
      const error = this.listening ? undefined : codedError('ERR_SERVER_NOT_RUNNING', 'Server is not running.');
      this.once('close', () => (error ? callback(error) : callback()));
    }
    this.#abandonBinding();
    this.#altSvc.setPort(undefined);
    this.#http2?.shutdown();
    if (this.#state !== 'draining') {
      this.#state = 'draining';
      this.#owesClose = true;
      void this.#http3.close().then(() => {
        if (this.#state !== 'draining') return;
        this.#state = 'closed';
        this._emitCloseIfDrained();
      });
    }
    return super.close();
  }

  _emitCloseIfDrained(): void {
    if (this.#state !== 'closed') return;
    if (!IS_BUN) (net.Server.prototype as NodeServer)._emitCloseIfDrained.call(this);
    else if (this.#owesClose && Reflect.get(this, '_connections') === 0) {
      this.#owesClose = false;
      process.nextTick(() => super.emit('close'));
    }
  }

  override closeIdleConnections(): void {
    super.closeIdleConnections();
    this.#http2?.closeIdle();
    this.#http3.closeIdle();
  }

  override closeAllConnections(): void {
    super.closeAllConnections();
    this.#http2?.closeAll();
    this.#http3.closeAll();
  }

  override ref(): this {
    this.#http3.setRef(true);
    return super.ref();
  }

  override unref(): this {
    this.#http3.setRef(false);
    return super.unref();
  }

  override setSecureContext(options: SecureContextOptions): void {
    const overTcp = (given: SecureContextOptions): void =>
      loadForTcp(given, (tidied) => super.setSecureContext(tidied));
    const overBoth = (given: SecureContextOptions): void => this.#tls.setSecureContext(given, () => overTcp(given));
    // Node's constructor calls this before the QUIC side exists.
    if (!(#tls in this)) overTcp(options);
    else if (this.#pinned) this.#pinned.setContext(options, overBoth);
    else overBoth(options);
  }

  certificateHashes(): CertificateHash[] {
    if (this.#pinned) return this.#pinned.hashes();
    throw codedError('ERR_INVALID_STATE', 'certificateHashes() needs the option "pinnedCertificate" of createServer');
  }

  override addContext(hostname: string, context: SecureContext | SecureContextOptions): void {
    super.addContext(hostname, this.#tls.addContext(hostname, context));
  }

  override setTicketKeys(keys: Buffer): void {
    super.setTicketKeys(keys);
    this.#tls.setTicketKeys(keys);
  }

  setSecret(secret: Secret | readonly Secret[]): void {
    this.#http3.listener.setSecret(secret);
  }

  stats(): ServerStats {
    return this.#http3.listener.stats();
  }

  /** Unlike `instanceof`, this holds whatever prototype the object was given. */
  static hasMade(server: object): boolean {
    return #tls in server;
  }

  static {
    // Node's types declare it as a field, which a class cannot override with a getter.
    Object.defineProperty(QuillonServer.prototype, 'listening', {
      configurable: true,
      enumerable: true,
      get(this: QuillonServer): boolean {
        if (#hasTcp in this && !this.#hasTcp) return this.#state === 'started';
        return Reflect.get(net.Server.prototype, 'listening', this);
      },
    });
  }
}
