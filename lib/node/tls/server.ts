import { type KeyObject, randomBytes } from 'node:crypto';
import type { SecureContext, SecureContextOptions } from 'node:tls';
import { type CryptoProvider, secureRandom } from '../../crypto/index.js';
import { type ServerContext, serverTls, type TicketKeys, type TlsFactory } from '../../tls13/index.js';
import { accelerationFor } from '../accelerate/index.js';
import { checkBoolean, checkFunction } from '../checks.js';
import { codedError } from '../errors.js';
import { type KeylogListener, resolveCrypto, resolveSecrets, type ServerTlsOptions, toKeylog } from './options.js';
import { TicketSource, ticketsFor } from './resumption.js';
import { QuicContext, quicContextOf, toSecureContext } from './secure-context.js';

type SniCallback = NonNullable<ServerTlsOptions['SNICallback']>;

/** As in `tls.Server.addContext`, `*` stands for any part of one label. */
function hostnamePattern(hostname: string): RegExp {
  const literals = hostname.split('*').map((part) => part.replace(/\W/g, '\\$&'));
  return new RegExp(`^${literals.join('[^.]*')}$`, 'i');
}

/** A server's TLS options, which can change while it runs. Each handshake sees the latest. */
export class ServerTls {
  readonly crypto: CryptoProvider;
  readonly #alpn: readonly string[];
  readonly #hasTwin: boolean;
  readonly #earlyData: boolean | undefined;
  readonly #requestCert: boolean;
  readonly #rejectUnauthorized: boolean;
  readonly #sniCallback: SniCallback | undefined;
  readonly #alpnCallback: ServerTlsOptions['ALPNCallback'];
  readonly #ticketSource: TicketSource;
  readonly #named = new Map<string, { pattern: RegExp; context: QuicContext }>();
  #tickets: TicketKeys | undefined;
  #context: QuicContext;
  #factory: TlsFactory;
  #warnedOfContext = false;

  /** `hasTwin` says that a `tls.Server` is given the same options. */
  constructor(options: ServerTlsOptions & { accelerate?: unknown }, alpn: readonly string[], hasTwin = false) {
    const secrets = resolveSecrets(options.secret);
    const crypto = resolveCrypto(options.crypto);
    const accelerated = accelerationFor(checkBoolean('accelerate', options.accelerate))?.crypto;
    this.crypto = accelerated?.name === crypto.name ? accelerated : crypto;
    this.#alpn = alpn;
    this.#hasTwin = hasTwin;
    this.#earlyData = checkBoolean('earlyData', options.earlyData);
    this.#requestCert = options.requestCert === true;
    this.#rejectUnauthorized = options.rejectUnauthorized !== false;
    this.#sniCallback = checkFunction('SNICallback', options.SNICallback ?? undefined);
    this.#alpnCallback = checkFunction('ALPNCallback', options.ALPNCallback ?? undefined);
    this.#ticketSource = new TicketSource(secrets ?? [randomBytes(32)], secrets !== undefined);
    this.#tickets = ticketsFor(options, this.#ticketSource);
    if (options.ticketKeys) this.setTicketKeys(options.ticketKeys);
    this.#context = this.#createContext(options);
    this.#factory = this.#createFactory(this.#context, this.#tickets);
  }

  get secrets(): readonly Uint8Array[] {
    return this.#ticketSource.secrets;
  }

  /** Whether the secrets are the user's, from `secret`. Otherwise there is one random one. */
  get hasSharedSecret(): boolean {
    return this.#ticketSource.shared;
  }

  /** False if no handshake can succeed. */
  get hasCredentials(): boolean {
    return this.#context.credentials.length > 0 || this.hasNamedCredentials;
  }

  /** The default certificate's key, or else that of the first added context. */
  get privateKey(): KeyObject | undefined {
    const [named] = this.#named.values();
    return (this.#context.credentials[0] ?? named?.context.credentials[0])?.privateKey;
  }

  get hasNamedCredentials(): boolean {
    return this.#named.size > 0 || this.#sniCallback !== undefined;
  }

  setSecrets(secrets: readonly Uint8Array[]): void {
    this.#ticketSource.secrets = secrets;
    this.#rekey();
  }

  /** For a server that is given its first `secret` while it runs. */
  markSecretsShared(): void {
    this.#ticketSource.shared = true;
    this.#rekey();
  }

  setTicketKeys(keys: Uint8Array): void {
    this.#ticketSource.ticketKeys = Buffer.from(keys);
    this.#rekey();
  }

  #rekey(): void {
    this.#tickets?.setSecrets(this.#ticketSource.current);
  }

  /** Changes nothing if it throws. `alongside` checks the change or makes it elsewhere, and may throw too. */
  setSecureContext(options: SecureContextOptions, alongside?: (context: QuicContext) => void): void {
    const context = this.#createContext(options);
    const tickets = ticketsFor(options, this.#ticketSource);
    const factory = this.#createFactory(context, tickets);
    alongside?.(context);
    this.#context = context;
    this.#tickets = tickets;
    this.#factory = factory;
    if (options.ticketKeys) this.#ticketSource.ticketKeys = Buffer.from(options.ticketKeys);
    else this.#ticketSource.renew();
    this.#rekey();
  }

  /** Returns the context in the form that `tls.Server` takes. */
  addContext(hostname: string, context: SecureContext | SecureContextOptions): SecureContext {
    if (!hostname) throw codedError('ERR_TLS_REQUIRED_SERVER_NAME', 'addContext() needs a host name');
    const secureContext = toSecureContext(context);
    const entry = { pattern: hostnamePattern(hostname), context: quicContextOf(secureContext, 'addContext') };
    this.#named.delete(hostname);
    this.#named.set(hostname, entry);
    return secureContext;
  }

  factory(keylog?: KeylogListener): TlsFactory {
    return keylog ? this.#createFactory(this.#context, this.#tickets, keylog) : this.#factory;
  }

  #createContext(options: SecureContextOptions): QuicContext {
    // Node's server ignores this option, and a client must get one verdict on both transports.
    const isIgnored = options.allowPartialTrustChain && this.#hasTwin;
    const context = new QuicContext(isIgnored ? { ...options, allowPartialTrustChain: false } : options, this.#hasTwin);
    if (this.#requestCert) context.trust.prepare('client');
    return context;
  }

  #createFactory(context: QuicContext, tickets: TicketKeys | undefined, keylog?: KeylogListener): TlsFactory {
    return serverTls({
      ...context.algorithms,
      crypto: this.crypto,
      random: secureRandom,
      now: () => Date.now(),
      alpn: this.#alpn,
      credentials: (servername) => this.#select(servername),
      requestCert: this.#requestCert,
      rejectUnauthorized: this.#rejectUnauthorized,
      tickets,
      earlyData: this.#earlyData,
      keylog: toKeylog(keylog),
    });
  }

  /** As in Node, `SNICallback` replaces the added contexts, and of those the latest that matches wins. */
  #select(servername: string | undefined): ServerContext | Promise<ServerContext> {
    this.#passAlpnCallback(servername);
    if (!servername) return this.#complete(undefined);
    if (this.#sniCallback) return this.#ask(this.#sniCallback, servername);
    let match: QuicContext | undefined;
    for (const { pattern, context } of this.#named.values()) if (pattern.test(servername)) match = context;
    return this.#complete(match);
  }

  /** The callback does not choose QUIC's protocol, but it may be a gate. It is shown what browsers offer over TCP too. */
  #passAlpnCallback(servername = ''): void {
    if (!this.#alpnCallback) return;
    if (this.#alpnCallback({ servername, protocols: [...this.#alpn, 'h2', 'http/1.1'] }) !== undefined) return;
    throw codedError('ERR_TLS_ALPN_CALLBACK_REFUSED', 'ALPNCallback returned undefined, which refuses the connection');
  }

  async #ask(sniCallback: SniCallback, servername: string): Promise<ServerContext> {
    const answer = await new Promise<SecureContext | undefined>((resolve, reject) => {
      sniCallback(servername, (error, context) => (error ? reject(error) : resolve(context)));
    });
    try {
      return this.#complete(answer ? quicContextOf(answer, 'SNICallback') : undefined);
    } catch (error) {
      // Browsers would stay on TCP without a word, and few apps listen for `tlsClientError`.
      if (!this.#warnedOfContext) process.emitWarning(error as Error);
      this.#warnedOfContext = true;
      throw error;
    }
  }

  /** A context without a certificate keeps the default one. */
  #complete(context: QuicContext = this.#context): ServerContext {
    const { credentials } = context.credentials.length > 0 ? context : this.#context;
    return { credentials, trust: this.#requestCert ? context.trust : undefined };
  }
}
