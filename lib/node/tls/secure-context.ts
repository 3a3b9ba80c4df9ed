import tls, { type SecureContext, type SecureContextOptions } from 'node:tls';
import { type Credential, type CredentialOptions, loadCredentials } from '../../crypto/index.js';
import type { ServerContext } from '../../tls13/index.js';
import { checkObject } from '../checks.js';
import { codedTypeError } from '../errors.js';
import { type Algorithms, refuseOpenSslOptions, resolveAlgorithms } from './algorithms.js';
import { loadForTcp } from './tidy-pem.js';
import { Trust } from './trust.js';

/** What a `tls.SecureContext` holds, in the form that QUIC's handshake takes. */
export class QuicContext implements ServerContext {
  readonly algorithms: Algorithms;
  readonly credentials: readonly Credential[];
  readonly trust: Trust;

  /** `hasTwin` says that node:tls is given the same options. */
  constructor(options: SecureContextOptions, hasTwin = false) {
    refuseOpenSslOptions(options);
    this.algorithms = resolveAlgorithms(options);
    // Node takes null and '' for "not set".
    this.credentials = loadCredentials({
      key: options.key || undefined,
      cert: options.cert || undefined,
      pfx: options.pfx || undefined,
      passphrase: options.passphrase || undefined,
      ca: options.ca || undefined,
      checksMac: !hasTwin,
    } satisfies CredentialOptions);
    const bundled = this.credentials.flatMap((credential) => credential.bundledAuthorities);
    this.trust = new Trust(options, bundled);
  }
}

const quicContexts = new WeakMap<object, QuicContext>();

/** As `tls.createSecureContext`, but the result serves QUIC as well as TCP. */
export function createSecureContext(options?: SecureContextOptions): SecureContext {
  const given = checkObject('options', options ?? undefined) ?? {};
  const quicContext = new QuicContext(given, true);
  const secureContext = loadForTcp(given, tls.createSecureContext);
  if (!given.ca) quicContext.trust.prepare('server');
  // Undocumented, but it is the known way to trust an authority beside Node's roots.
  const { context } = secureContext;
  const addOverTcp = context.addCACert.bind(context);
  context.addCACert = (pem: string | Buffer): void => {
    addOverTcp(pem);
    quicContext.trust.addAuthority(pem);
  };
  // Node takes the inner `context` in place of its wrapper, too.
  quicContexts.set(secureContext, quicContext).set(context, quicContext);
  return secureContext;
}

const nodeOptions = new WeakMap<object, SecureContextOptions>();

/** Lets a context that node:tls has made from `options` serve QUIC too, should a server be given it. */
export function rememberOptions(secureContext: SecureContext, options?: SecureContextOptions): SecureContext {
  const copy = { ...options };
  nodeOptions.set(secureContext, copy).set(secureContext.context, copy);
  return secureContext;
}

/** `source` names the option or method that the context came through. */
export function quicContextOf(secureContext: SecureContext, source: string): QuicContext {
  const options = nodeOptions.get(secureContext);
  if (options && !quicContexts.has(secureContext)) quicContexts.set(secureContext, new QuicContext(options, true));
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
