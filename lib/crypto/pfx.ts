import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import type * as Forge from 'node-forge';
import { codedError } from './errors.js';
import libraries from './libraries.cjs';

export interface PfxContents {
  readonly keys: readonly KeyObject[];
  readonly certificates: readonly X509Certificate[];
}

function openBags(forge: typeof Forge, pfx: Buffer, passphrase: string): Forge.pkcs12.Bag[] {
  const root = forge.asn1.fromDer(pfx.toString('latin1'));
  const open = (structure: Forge.asn1.Asn1, password: string): Forge.pkcs12.Bag[] =>
    forge.pkcs12.pkcs12FromAsn1(structure, password).safeContents.flatMap(({ safeBags }) => safeBags);
  try {
    return open(root, passphrase);
  } catch (error) {
    // The MAC takes the passphrase as UTF-16 and PBES2 takes it as UTF-8, but the library uses one string for both.
    // So once the MAC has passed, a passphrase beyond ASCII is tried again as UTF-8, on the contents alone.
    const utf8 = Buffer.from(passphrase).toString('latin1');
    if (utf8 === passphrase || /\bMAC\b/.test(String(error))) throw error;
    return open({ ...root, value: root.value.slice(0, 2) }, utf8);
  }
}

function readContents(forge: typeof Forge, bags: readonly Forge.pkcs12.Bag[]): PfxContents {
  const { pki } = forge;
  const toDer = (value: Forge.asn1.Asn1): Buffer => Buffer.from(forge.asn1.toDer(value).getBytes(), 'latin1');
  const keys: KeyObject[] = [];
  const certificates: X509Certificate[] = [];
  // The library parses what is RSA, and leaves all else as ASN.1.
  for (const { type, key, cert, asn1 } of bags) {
    if (type === pki.oids.certBag)
      certificates.push(new X509Certificate(toDer(cert ? pki.certificateToAsn1(cert) : asn1)));
    else if (key) keys.push(createPrivateKey(pki.privateKeyToPem(key)));
    else keys.push(createPrivateKey({ key: toDer(asn1), format: 'der', type: 'pkcs8' }));
  }
  if (keys.length === 0 || certificates.length === 0) throw new Error('it needs both a key and a certificate');
  return { keys, certificates };
}

/** Opens a PKCS#12 file, which node:crypto cannot do. The library is loaded on first use. */
export function readPfx(pfx: Buffer, passphrase: string): PfxContents {
  const forge = libraries.forge();
  try {
    return readContents(forge, openBags(forge, pfx, passphrase));
  } catch (cause) {
    const reason = cause instanceof Error ? cause.message : String(cause);
    const message = `The option "pfx" cannot be opened (${reason}). Check "passphrase", and pass the file as a Buffer.`;
    throw codedError('ERR_TLS_PFX_UNREADABLE', message, cause);
  }
}
