import tls from 'node:tls';
import { isUint8Array } from 'node:util/types';
import { type CryptoProvider, secureRandom } from '../../crypto/index.js';
import { type ClientTlsConfig, clientTls, type TlsFactory } from '../../tls13/index.js';
import { checkBoolean, checkFunction, checkString } from '../checks.js';
import { invalidType } from '../errors.js';
import { refuseOpenSslOptions } from './algorithms.js';
import { describeChain } from './certificates.js';
import { type ClientTlsOptions, type KeylogListener, resolveCrypto, toKeylog } from './options.js';
import { listedRoots } from './roots.js';
import { QuicContext, quicContextOf } from './secure-context.js';

/** What differs between the connections of one `ClientTls`. */
export interface ClientHandshake {
  /** The name or IP address that is dialled. */
  readonly host: string;
  readonly alpn: readonly string[];
  /** Default: the `session` option. */
  readonly session?: Uint8Array | undefined;
  readonly keylog?: KeylogListener | undefined;
  /** Replaces every check of the server's chain and name, whatever `rejectUnauthorized` says. */
  readonly verify?: ((chain: readonly Uint8Array[]) => Error | undefined) | undefined;
}

let warnedOfEnvironment = false;

/** As in Node, only `false` turns the check off, and the environment counts only where the option is absent. */
function rejectsUnauthorized(options: ClientTlsOptions): boolean {
  if ('rejectUnauthorized' in options) return options.rejectUnauthorized !== false;
  if (process.env.NODE_TLS_REJECT_UNAUTHORIZED !== '0') return true;
  if (!warnedOfEnvironment) {
    warnedOfEnvironment = true;
    process.emitWarning('NODE_TLS_REJECT_UNAUTHORIZED=0 makes QUIC connections insecure: certificates are not checked');
  }
  return false;
}

/** A client's TLS options, checked and loaded once for any number of connections. */
export class ClientTls {
  readonly crypto: CryptoProvider;
  readonly #context: QuicContext;
  /** Without `ca` or `secureContext`, each connection takes the roots that Node has then. */
  readonly #followsRoots: boolean;
  #roots: readonly string[] | undefined;
  readonly #settings: Pick<
    ClientTlsConfig,
    'servername' | 'session' | 'earlyData' | 'rejectUnauthorized' | 'checkIdentity'
  >;

  constructor(options: ClientTlsOptions) {
    const { secureContext, session } = options;
    refuseOpenSslOptions(options);
    if (session && !isUint8Array(session)) throw invalidType('session', 'a Buffer', session);
    const check = checkFunction('checkServerIdentity', options.checkServerIdentity) ?? tls.checkServerIdentity;
    this.crypto = resolveCrypto(options.crypto);
    this.#context = secureContext ? quicContextOf(secureContext, 'secureContext') : new QuicContext(options);
    this.#followsRoots = !secureContext && !options.ca;
    this.#settings = {
      servername: checkString('servername', options.servername ?? undefined),
      session: session || undefined,
      earlyData: checkBoolean('earlyData', options.earlyData),
      rejectUnauthorized: rejectsUnauthorized(options),
      checkIdentity: (host, chain) => check(host, describeChain(chain)) || undefined,
    };
  }

  factory({ host, alpn, session, keylog, verify }: ClientHandshake): TlsFactory {
    const context = this.#context;
    if (this.#followsRoots && !verify && this.#roots !== listedRoots()) {
      this.#roots = listedRoots();
      context.trust.forgetRoots();
    }
    return clientTls({
      ...context.algorithms,
      ...this.#settings,
      ...(verify ? { verifyPeer: verify, rejectUnauthorized: true } : { trust: context.trust }),
      crypto: this.crypto,
      random: secureRandom,
      now: () => Date.now(),
      alpn,
      host,
      credentials: context.credentials,
      session: session ?? this.#settings.session,
      keylog: toKeylog(keylog),
    });
  }
}
