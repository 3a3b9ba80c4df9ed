// A throwaway certificate authority, as files for the peers and as text for us.
import { createHash, KeyObject, webcrypto, X509Certificate } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder } from './process.js';

const KEY_TYPES = {
  ec: { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' },
  rsa: { name: 'RSASSA-PKCS1-v1_5', modulusLength: 2048, publicExponent: Uint8Array.of(1, 0, 1), hash: 'SHA-256' },
  ed25519: { name: 'Ed25519' },
};
const DAY = 86_400_000;

async function issue(name, issuer, { isAuthority, padding = 0, keyType = 'ec' }) {
  await import('reflect-metadata');
  const x509 = await import('@peculiar/x509');
  const keys = await webcrypto.subtle.generateKey(KEY_TYPES[keyType], true, ['sign', 'verify']);
  const { KeyUsageFlags, ExtendedKeyUsage } = x509;
  const names = [
    { type: 'dns', value: 'localhost' },
    { type: 'ip', value: '127.0.0.1' },
    { type: 'ip', value: '::1' },
  ];
  const extensions = isAuthority
    ? [
        new x509.BasicConstraintsExtension(true, undefined, true),
        new x509.KeyUsagesExtension(KeyUsageFlags.keyCertSign),
      ]
    : [
        new x509.SubjectAlternativeNameExtension(names),
        new x509.KeyUsagesExtension(KeyUsageFlags.digitalSignature),
        new x509.ExtendedKeyUsageExtension([ExtendedKeyUsage.serverAuth, ExtendedKeyUsage.clientAuth]),
      ];
  // Random, so that certificate compression cannot shrink it. The identifier is from RFC 5612's range for examples.
  const filler = webcrypto.getRandomValues(new Uint8Array(padding));
  if (padding > 0) extensions.push(new x509.Extension('1.3.6.1.4.1.32473.1', false, filler));
  const subject = `CN=${name}`;
  const certificate = await x509.X509CertificateGenerator.create(
    {
      subject,
      issuer: issuer?.subject ?? subject,
      // Under two weeks, so that browsers can pin it.
      notBefore: new Date(Date.now() - DAY),
      notAfter: new Date(Date.now() + 10 * DAY),
      signingAlgorithm: KEY_TYPES.ec,
      publicKey: keys.publicKey,
      signingKey: (issuer?.keys ?? keys).privateKey,
      extensions,
    },
    webcrypto,
  );
  return { subject, keys, pem: `${certificate.toString('pem')}\n` };
}

let root;

async function makeIdentity(name, intermediates, keyType) {
  root ??= issue('Quillon test root', undefined, { isAuthority: true });
  const chain = [await root];
  for (let depth = 1; depth <= intermediates; depth++) {
    chain.unshift(await issue(`Quillon test intermediate ${depth}`, chain[0], { isAuthority: true, padding: 1600 }));
  }
  chain.unshift(await issue(name, chain[0], { isAuthority: false, keyType }));
  const ca = chain.pop().pem;
  const cert = chain.map(({ pem }) => pem).join('');
  const key = KeyObject.from(chain[0].keys.privateKey).export({ type: 'pkcs8', format: 'pem' });
  const folder = scratchFolder('certificate');
  const save = (file, text) => {
    writeFileSync(join(folder, file), text);
    return join(folder, file);
  };
  return {
    key,
    cert,
    ca,
    hash: createHash('sha256').update(new X509Certificate(cert).raw).digest(),
    keyFile: save('key.pem', key),
    certFile: save('cert.pem', cert),
    caFile: save('ca.pem', ca),
  };
}

const identities = new Map();

/**
 * `{ key, cert, ca, hash, keyFile, certFile, caFile }` for localhost, 127.0.0.1 and ::1, fit for servers, clients and
 * `serverCertificateHashes`. Each intermediate adds 2 KB. The same arguments give the same identity, all under one root.
 */
export function testIdentity({ name = 'localhost', intermediates = 0, keyType = 'ec' } = {}) {
  const id = `${name}/${intermediates}/${keyType}`;
  if (!identities.has(id)) identities.set(id, makeIdentity(name, intermediates, keyType));
  return identities.get(id);
}
