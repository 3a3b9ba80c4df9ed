import { verify } from 'node:crypto';
import type { CertificateList } from '@peculiar/asn1-x509';
import { toHex } from '../bytes/index.js';
import { asn1, Oid, SIGNATURE_HASHES } from './asn1.js';
import type { Certificate } from './certificate.js';
import { KeyUsage } from './certificate-fields.js';
import { type CodedError, codedError, orNull } from './errors.js';
import { explainWrongFile } from './file-kinds.js';
import { canonicalName } from './names.js';
import { type PemBlock, type PemInput, readPem, toBuffer, toList } from './pem.js';

/** The marks of delta, partitioned and indirect lists. OpenSSL honours them even where they are not critical. */
const CHANGING_SCOPE: readonly string[] = [Oid.deltaCrlIndicator, Oid.issuingDistributionPoint, Oid.certificateIssuer];

/** Whether a certificate says that its issuer's list covers only some reasons for revoking it (RFC 5280 §4.2.1.13). */
function hasListsByReason({ fields }: Certificate): boolean {
  const { AsnConvert, CRLDistributionPoints } = asn1();
  const points = fields.distributionPoints && AsnConvert.parse(fields.distributionPoints, CRLDistributionPoints);
  return points?.some(({ reasons }) => reasons !== undefined) ?? false;
}

function unsupported(reason: string, cause?: unknown): CodedError {
  const message = `The option "crl" ${reason}. Pass complete revocation lists in PEM, signed by their authority.`;
  return codedError('ERR_TLS_CRL_UNSUPPORTED', message, cause);
}

function parseList(der: Uint8Array): CertificateList {
  try {
    // The library's default is too low for a list of 4,000 certificates, and this is the user's own file.
    return asn1().AsnConvert.parse(der, asn1().CertificateList, { berOptions: { maxNodes: der.length } });
  } catch (cause) {
    throw unsupported('has a list that is malformed or too large', cause);
  }
}

/** A complete list from one authority (RFC 5280 §5). */
class RevocationList {
  readonly issuer: string;
  readonly thisUpdate: number;
  readonly nextUpdate: number;
  readonly serialNumbers: ReadonlySet<string>;
  private readonly hash: string | null;
  private readonly signed: Uint8Array;
  private readonly signature: Uint8Array;
  private readonly signers = new WeakSet<Certificate>();

  constructor(der: Uint8Array) {
    const { tbsCertList: body, tbsCertListRaw, signatureAlgorithm, signature } = parseList(der);
    const entries = body.revokedCertificates ?? [];
    const extensions = [...(body.crlExtensions ?? []), ...entries.flatMap((entry) => entry.crlEntryExtensions ?? [])];
    const unhandled = extensions.find(({ critical, extnID }) => critical || CHANGING_SCOPE.includes(extnID));
    if (unhandled) throw unsupported(`has a list with the extension ${unhandled.extnID}`);
    const hash = SIGNATURE_HASHES.get(signatureAlgorithm.algorithm);
    if (hash === undefined) throw unsupported(`has a list signed by the algorithm ${signatureAlgorithm.algorithm}`);
    this.hash = hash;
    this.signed = new Uint8Array(tbsCertListRaw ?? new ArrayBuffer(0));
    this.signature = new Uint8Array(signature);
    this.issuer = canonicalName(body.issuer).join();
    this.thisUpdate = body.thisUpdate.getTime().getTime();
    this.nextUpdate = body.nextUpdate?.getTime().getTime() ?? Number.POSITIVE_INFINITY;
    this.serialNumbers = new Set(entries.map((entry) => toHex(new Uint8Array(entry.userCertificate))));
  }

  isSignedBy(issuer: Certificate): boolean {
    if (this.signers.has(issuer)) return true;
    if (((issuer.fields.keyUsage ?? KeyUsage.crlSign) & KeyUsage.crlSign) === 0) return false;
    if (!orNull(() => verify(this.hash, this.signed, issuer.publicKey, this.signature))) return false;
    this.signers.add(issuer);
    return true;
  }
}

/** As in Node, only the first list of each entry counts. */
function readLists(crl: PemInput | undefined): PemBlock[] {
  return toList(crl).map((source) => {
    const list = readPem('crl', source).find(({ label }) => label === 'X509 CRL');
    if (list) return list;
    const explanation = explainWrongFile(toBuffer('crl', source), 'revocation list');
    throw codedError('ERR_TLS_CRL_UNSUPPORTED', `The option "crl" has no "BEGIN X509 CRL" block. ${explanation}`);
  });
}

/** Throws, saying what it is instead, if an entry of `crl` is no revocation list in PEM. */
export function checkRevocationLists(crl: PemInput | undefined): void {
  readLists(crl);
}

/** The `crl` option. As in Node, once it is set, every authority in a chain must have a current list in it. */
export class RevocationLists {
  /** The newest first. */
  private readonly lists: RevocationList[];

  constructor(crl: PemInput) {
    this.lists = readLists(crl)
      .map(({ der }) => new RevocationList(der))
      .sort((a, b) => b.thisUpdate - a.thisUpdate);
  }

  check(certificate: Certificate, issuer: Certificate, now: number): CodedError | undefined {
    const name = canonicalName(certificate.fields.issuer).join();
    const named = this.lists.filter((list) => list.issuer === name);
    const signed = named.filter((list) => list.isSignedBy(issuer));
    const list = signed.find(({ thisUpdate }) => thisUpdate <= now);
    const refuse = (code: string, problem: string): CodedError =>
      codedError(code, `${problem}: "crl" needs the current list of ${issuer.displayName}`);

    if (named.length === 0 || hasListsByReason(certificate))
      return refuse('UNABLE_TO_GET_CRL', 'unable to get certificate CRL');
    if (signed.length === 0) return refuse('CRL_SIGNATURE_FAILURE', 'CRL signature failure');
    if (!list) return refuse('CRL_NOT_YET_VALID', 'CRL is not yet valid');
    if (list.serialNumbers.has(certificate.fields.serialNumber)) {
      return codedError('CERT_REVOKED', `certificate revoked: ${certificate.displayName} must be replaced`);
    }
    return now < list.nextUpdate ? undefined : refuse('CRL_HAS_EXPIRED', 'CRL has expired');
  }
}
