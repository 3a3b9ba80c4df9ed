import tls, { type SecureContext, type SecureContextOptions } from 'node:tls';
import { type Credential, type CredentialOptions, loadCredentials, TrustStore } from '../../crypto/index.js';
import type { ServerContext } from '../../tls13/index.js';
import { checkObject } from '../checks.js';
import { codedTypeError } from '../errors.js';
import { type Algorithms, refuseOpenSslOptions, resolveAlgorithms } from './algorithms.js';
import { defaultTrust, nodeRoots } from './roots.js';
import { withTidyPem } from './tidy-pem.js';

/** What a `tls.SecureContext` holds, in the form that QUIC's handshake takes. */
export class QuicContext implements ServerContext {
  readonly algorithms: Algorithms;
  readonly credentials: readonly Credential[];
  readonly #ownTrust: TrustStore | undefined;

  constructor(options: SecureContextOptions) {
    refuseOpenSslOptions(options);
    this.algorithms = resolveAlgorithms(options);
    // Node takes null and '' for "not set".
    const ca = options.ca || undefined;
    const crl = options.crl || undefined;
    this.credentials = loadCredentials({
      key: options.key || undefined,
      cert: options.cert || undefined,
      pfx: options.pfx || undefined,
      passphrase: options.passphrase || undefined,
      ca,
    } satisfies CredentialOptions);
    const bundled = this.credentials.flatMap((credential) => credential.bundledAuthorities);
    const { allowPartialTrustChain } = options;
    if (ca || crl || allowPartialTrustChain || bundled.length > 0) {
      const authorities = ca ? [[ca].flat(), bundled].flat() : (): string[] => [...nodeRoots(), ...bundled];
      this.#ownTrust = new TrustStore(authorities, { crl, allowPartialTrustChain });
    }
  }

  get trust(): TrustStore {
    return this.#ownTrust ?? defaultTrust();
  }
}

const quicContexts = new WeakMap<object, QuicContext>();

/** As `tls.createSecureContext`, but the result serves QUIC as well as TCP. */
export function createSecureContext(options?: SecureContextOptions): SecureContext {
  const given = checkObject('options', options ?? undefined) ?? {};
  const quicContext = new QuicContext(given);
  const secureContext = tls.createSecureContext(withTidyPem(given));
  // Node takes the inner `context` in place of its wrapper, too.
  quicContexts.set(secureContext, quicContext).set(secureContext.context, quicContext);
  return secureContext;
}

/** `source` names the option or method that the context came through. */
export function quicContextOf(secureContext: SecureContext, source: string): QuicContext {
  const quicContext = quicContexts.get(secureContext);
  if (quicContext) return quicContext;
  throw codedTypeError(
    'ERR_TLS_INVALID_CONTEXT',
    `"${source}" needs a context from quillon's createSecureContext(). One from node:tls does not give up its key, ` +
      "so it cannot serve QUIC. Use import { createSecureContext } from 'quillon'",
  );
}

export function toSecureContext(context: SecureContext | SecureContextOptions): SecureContext {
  return typeof context === 'object' && context !== null && 'context' in context
    ? context
    : createSecureContext(context);
}
