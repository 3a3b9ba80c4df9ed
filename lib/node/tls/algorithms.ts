import { constants } from 'node:crypto';
import tls, { type SecureContextOptions } from 'node:tls';
import {
  CIPHER_SUITE_NAMES,
  GROUP_NAMES,
  isSupportedGroup,
  isSupportedSignatureScheme,
  type TlsConfig,
} from '../../tls13/index.js';
import { checkString } from '../checks.js';
import { type CodedError, codedError } from '../errors.js';
import { IS_DENO } from '../runtime.js';

export type Algorithms = Pick<TlsConfig, 'cipherSuites' | 'groups' | 'signatureSchemes'>;

/** For an option that is valid over TCP and that QUIC cannot honour. */
function unsupportedOption(name: string, problem: string): CodedError {
  return codedError('ERR_QUIC_UNSUPPORTED_TLS_OPTION', `The option "${name}" ${problem}`);
}

const NEEDS_OPENSSL = ['pskCallback', 'privateKeyEngine', 'privateKeyIdentifier', 'clientCertEngine', 'requestOCSP'];

export function refuseOpenSslOptions(options: object): void {
  const name = NEEDS_OPENSSL.find((candidate) => Reflect.get(options, candidate));
  if (name) throw unsupportedOption(name, 'is not available over QUIC. Remove it, or use node:https here');
}

/** RFC 9001 §4.2. */
function requireTls13(options: SecureContextOptions): void {
  const { maxVersion, secureProtocol, secureOptions } = options;
  const problem = 'rules out TLS 1.3, which QUIC needs. Remove it, or use node:https here';
  if ((maxVersion ?? tls.DEFAULT_MAX_VERSION) !== 'TLSv1.3') throw unsupportedOption('maxVersion', problem);
  if (secureProtocol && !checkString('secureProtocol', secureProtocol)?.startsWith('TLS_'))
    throw unsupportedOption('secureProtocol', problem);
  if ((secureOptions ?? 0) & Reflect.get(constants, 'SSL_OP_NO_TLSv1_3')) {
    throw unsupportedOption('secureOptions', problem);
  }
}

function requireSome(option: string, names: readonly string[], supported: readonly string[]): readonly string[] {
  if (names.length > 0) return names;
  throw unsupportedOption(option, `leaves nothing that QUIC can use. Add one of ${supported.join(', ')}`);
}

/** As in Node, a list that names no TLS 1.3 suite is about older versions only. */
function cipherSuitesOf(ciphers: string | undefined): readonly string[] {
  // Deno's default spells the AES suites of TLS 1.3 as older ones, which would leave only ChaCha20.
  const entries = (ciphers || (IS_DENO ? '' : tls.DEFAULT_CIPHERS)).split(':');
  if (entries.some((entry) => /@SECLEVEL=[3-9]/.test(entry))) {
    throw unsupportedOption('ciphers', 'sets a security level above 2, which is not enforced over QUIC. Lower it');
  }
  const named = entries.filter((entry) => entry.startsWith('TLS_'));
  const allowed = (suite: string): boolean =>
    CIPHER_SUITE_NAMES.includes(suite) &&
    (named.length === 0 || named.includes(suite)) &&
    !entries.includes(`!${suite}`);
  // Only the user's own list sets the order: Node's default puts the slower AES-256 first.
  const candidates = ciphers && named.length > 0 ? named : CIPHER_SUITE_NAMES;
  return requireSome('ciphers', candidates.filter(allowed), CIPHER_SUITE_NAMES);
}

/** OpenSSL's `*` and `?` marks and `/` tuples only tune preference, so they are read as a plain list. */
function groupsOf(ecdhCurve: string): readonly string[] | undefined {
  if (ecdhCurve === 'auto') return undefined;
  const names = ecdhCurve.split(/[:/]/).map((name) => name.trim().replace(/^[*?]+/, ''));
  return requireSome('ecdhCurve', names.filter(isSupportedGroup), GROUP_NAMES);
}

function signatureSchemesOf(sigalgs: string | undefined): readonly string[] | undefined {
  if (sigalgs === undefined) return undefined;
  const names = sigalgs.split(':').map((name) => name.trim().replace(/^\?/, ''));
  const examples = ['ecdsa_secp256r1_sha256', 'rsa_pss_rsae_sha256', 'ed25519'];
  return requireSome('sigalgs', names.filter(isSupportedSignatureScheme), examples);
}

/** Narrows Node's OpenSSL lists to what QUIC supports, so that nothing the user left out is ever negotiated. */
export function resolveAlgorithms(options: SecureContextOptions): Algorithms {
  requireTls13(options);
  return {
    cipherSuites: cipherSuitesOf(checkString('ciphers', options.ciphers ?? undefined)),
    groups: groupsOf(checkString('ecdhCurve', options.ecdhCurve) ?? tls.DEFAULT_ECDH_CURVE),
    signatureSchemes: signatureSchemesOf(checkString('sigalgs', options.sigalgs ?? undefined)),
  };
}
