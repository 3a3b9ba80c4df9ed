import { X509Certificate } from 'node:crypto';
import type { DetailedPeerCertificate, PeerCertificate } from 'node:tls';
import type { TlsSession } from '../../tls13/index.js';

/** Links a chain, leaf first, as `getPeerCertificate(true)` does: a self-signed certificate is its own issuer. */
export function describeChain(chain: readonly X509Certificate[]): DetailedPeerCertificate {
  const describe = (certificate: X509Certificate, others: readonly X509Certificate[]): DetailedPeerCertificate => {
    const description = certificate.toLegacyObject() as DetailedPeerCertificate;
    const issuer = others.find((candidate) => certificate.checkIssued(candidate));
    if (certificate.checkIssued(certificate)) {
      description.issuerCertificate = description;
    } else if (issuer) {
      const rest = others.filter((other) => other !== issuer);
      description.issuerCertificate = describe(issuer, rest);
    }
    return description;
  };
  return describe(chain[0], chain.slice(1));
}

/** As `TLSSocket.getPeerCertificate`: an empty object if the peer sent none. */
export function peerCertificate(session: TlsSession, detailed: true): DetailedPeerCertificate;
export function peerCertificate(session: TlsSession, detailed?: boolean): PeerCertificate;
export function peerCertificate(session: TlsSession, detailed = false): PeerCertificate {
  const certificates = session.peerCertificates;
  if (certificates.length === 0) return {} as PeerCertificate;
  if (!detailed) return new X509Certificate(certificates[0]).toLegacyObject();
  const chain = session.peerChain?.length ? session.peerChain : certificates;
  return describeChain(chain.map((der) => new X509Certificate(der)));
}
