import { X509Certificate } from 'node:crypto';
import tls, { type SecureContext, type SecureContextOptions } from 'node:tls';
import {
  type ChainVerifier,
  type CodedError,
  checkRevocationLists,
  codedError,
  explainEmptyAuthorities,
  orNull,
  type Purpose,
  parseChain,
  TrustStore,
  type Verification,
} from '../../crypto/index.js';
import { IS_NODE } from '../runtime.js';
import { askOpenSsl, createJudge } from './openssl-verdict.js';
import { nodeRoots } from './roots.js';
import { withTidyPem } from './tidy-pem.js';

export type TrustOptions = Pick<SecureContextOptions, 'ca' | 'crl' | 'allowPartialTrustChain' | 'ciphers'>;

/** Verdicts are kept for the rest of their second, so that a burst of connections to one peer costs one. */
const MAX_KEPT_VERDICTS = 32;

const MISSING_ISSUER = 'its issuer must be in the peer\'s chain or in "ca"';
const CURES: Readonly<Record<string, string>> = {
  DEPTH_ZERO_SELF_SIGNED_CERT: 'to trust it, pass it as "ca"',
  SELF_SIGNED_CERT_IN_CHAIN: 'to trust its root, pass that as "ca"',
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: MISSING_ISSUER,
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY: 'its root must be in "ca"',
  UNABLE_TO_GET_ISSUER_CERT: '"ca" has an intermediate of its chain, and needs the root too',
  CERT_HAS_EXPIRED: 'renew it, or the authority that has expired',
  CERT_NOT_YET_VALID: 'check the clock',
  UNABLE_TO_GET_CRL: '"crl" needs an entry for each authority in its chain',
  CRL_HAS_EXPIRED: '"crl" needs the current list of each authority in its chain',
};

let canAskOpenSsl: boolean | undefined;

/** Bun and Deno have another TLS under node:tls. Elsewhere a known chain shows whether the way to OpenSSL is open. */
function hasOpenSsl(): boolean {
  if (!IS_NODE) return false;
  canAskOpenSsl ??= !!orNull(() => {
    const chain = [new X509Certificate(tls.rootCertificates[0]).raw];
    return askOpenSsl(createJudge('server', { ca: [] }), 'server', chain)?.error;
  });
  return canAskOpenSsl;
}

/** Judges a peer's chain as node:tls does with the same options, by asking it. Where it cannot, `TrustStore` does. */
export class Trust implements ChainVerifier {
  readonly #options: TrustOptions;
  readonly #added: (string | Buffer)[];
  #judges: Partial<Record<Purpose, SecureContext>> = {};
  #standIn: TrustStore | undefined;
  readonly #verdicts = new Map<string, Verification>();
  #second = 0;

  /** `added` are trusted beside `ca` or Node's roots, as those of a pfx are. */
  constructor({ ca, crl, allowPartialTrustChain, ciphers }: TrustOptions, added: readonly string[]) {
    checkRevocationLists(crl);
    this.#options = withTidyPem({ ca: ca || undefined, crl: crl || undefined, allowPartialTrustChain, ciphers });
    this.#added = [...added];
    // A damaged list fails now, as in Node.
    if (crl) this.prepare('server');
  }

  /** Fixes which roots count for peers in that role, as making a context does in Node. Else the first chain does. */
  prepare(peer: Purpose): void {
    if (hasOpenSsl()) this.#judgeOf(peer);
    else this.#standIn ??= this.#createStandIn();
  }

  /** Has the next chain judged by the roots that Node has then. */
  forgetRoots(): void {
    this.#judges = {};
    this.#standIn = undefined;
    this.#verdicts.clear();
  }

  addAuthority(pem: string | Buffer): void {
    this.#added.push(pem);
    this.forgetRoots();
  }

  verify(certificates: readonly Uint8Array[], peer: Purpose, now: number): Verification {
    this.prepare(peer);
    if (this.#standIn) return this.#standIn.verify(certificates, peer, now);
    const second = Math.floor(now / 1000);
    if (second !== this.#second || this.#verdicts.size === MAX_KEPT_VERDICTS) this.#verdicts.clear();
    this.#second = second;
    const key = [peer, ...certificates.map((der) => Buffer.from(der).toString('base64'))].join();
    const verification = this.#verdicts.get(key) ?? this.#ask(certificates, peer);
    if (!verification.error) this.#verdicts.set(key, verification);
    return verification;
  }

  #ask(certificates: readonly Uint8Array[], peer: Purpose): Verification {
    try {
      const verdict = askOpenSsl(this.#judgeOf(peer), peer, certificates);
      if (!verdict) throw codedError('UNSPECIFIED', 'the certificate has a key or a size that TLS does not take');
      if (verdict.error) throw this.#explain(verdict.error, parseChain(certificates)[0].displayName);
      return { chain: parseChain(verdict.path).map(({ x509 }) => x509), error: undefined };
    } catch (error) {
      return { chain: [], error: error as CodedError };
    }
  }

  /** The message starts with OpenSSL's words. */
  #explain({ code = 'UNSPECIFIED', message }: CodedError, leafName: string): CodedError {
    const cure = explainEmptyAuthorities(this.#options.ca) ?? CURES[code];
    return codedError(code, `${message}: the peer's certificate is ${leafName}${cure ? `; ${cure}` : ''}`);
  }

  #judgeOf(peer: Purpose): SecureContext {
    if (this.#judges[peer]) return this.#judges[peer];
    const judge = createJudge(peer, this.#options);
    for (const pem of this.#added) judge.context.addCACert(pem);
    this.#judges[peer] = judge;
    return judge;
  }

  #createStandIn(): TrustStore {
    const { ca } = this.#options;
    return new TrustStore(() => [ca ?? nodeRoots(), this.#added].flat(), this.#options);
  }
}
