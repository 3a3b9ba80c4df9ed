// Node has no call that verifies a chain. But a TLS 1.2 handshake shows its certificates before anything is encrypted
// or signed, so two messages, played to a TLSSocket in memory, make OpenSSL judge a chain at once, as it would over TCP.
// That socket is then dropped. The peer proves that it has the key in QUIC's own handshake.
import { generateKeyPairSync } from 'node:crypto';
import { Duplex } from 'node:stream';
import tls, { type DetailedPeerCertificate, type SecureContext, type SecureContextOptions } from 'node:tls';
import { type CodedError, leafKeyOf, type Purpose, selfSign } from '../../crypto/index.js';

/** The undocumented members that this takes. `Trust` tries them before it relies on them. */
interface NodeTlsSocket extends tls.TLSSocket {
  _start(): void;
  ssl: { verifyError(): CodedError | null };
}

export interface Verdict {
  readonly error: CodedError | undefined;
  /** DER, from the leaf to the root. Empty if it is refused. */
  readonly path: readonly Uint8Array[];
}

const MAX_RECORD_LENGTH = 16_384;
const HANDSHAKE_RECORD = 22;
const Message = { clientHello: 1, serverHello: 2, certificate: 11 } as const;

const hex = (text: string): Buffer => Buffer.from(text, 'hex');
const TLS_1_2 = hex('0303');
const CIPHERS = 'ECDHE-ECDSA-AES256-GCM-SHA384:ECDHE-RSA-AES256-GCM-SHA384';
const Suite = { ecdsa: hex('c02c'), rsa: hex('c030') };
const Extension = {
  renegotiationInfo: hex('ff01000100'),
  extendedMasterSecret: hex('00170000'),
  groupP256: hex('000a000400020017'),
  signatureEcdsaSha256: hex('000d000400020403'),
};

function vector(lengthSize: number, ...parts: Uint8Array[]): Buffer {
  const bytes = Buffer.concat([Buffer.alloc(lengthSize), ...parts]);
  bytes.writeUIntBE(bytes.length - lengthSize, 0, lengthSize);
  return bytes;
}

/** A handshake message, in as many records as it takes (RFC 5246 §6.2.1, §7.4). */
function message(type: number, ...parts: Uint8Array[]): Buffer {
  const bytes = Buffer.concat([Buffer.of(type), vector(3, ...parts)]);
  const records: Buffer[] = [];
  for (let at = 0; at < bytes.length; at += MAX_RECORD_LENGTH) {
    records.push(Buffer.of(HANDSHAKE_RECORD), TLS_1_2, vector(2, bytes.subarray(at, at + MAX_RECORD_LENGTH)));
  }
  return Buffer.concat(records);
}

/** The hello of a peer in that role, with a suite that fits a server's key. */
function helloOf(peer: Purpose, keyType: string | undefined): Buffer {
  const start = [TLS_1_2, Buffer.alloc(32), vector(1)];
  const noCompression = Buffer.of(0);
  if (peer === 'client') {
    const extensions = vector(2, ...Object.values(Extension));
    return message(Message.clientHello, ...start, vector(2, Suite.ecdsa), vector(1, noCompression), extensions);
  }
  const suite = keyType?.startsWith('rsa') ? Suite.rsa : Suite.ecdsa;
  const extensions = vector(2, Extension.renegotiationInfo, Extension.extendedMasterSecret);
  return message(Message.serverHello, ...start, suite, noCompression, extensions);
}

let throwaway: SecureContextOptions | undefined;

/** A server asks for a certificate only after it has shown one, which nobody sees here. */
function throwawayCredential(): SecureContextOptions {
  if (throwaway) return throwaway;
  const keys = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const { key, cert } = selfSign(keys, ['quillon.invalid'], [new Date(0), new Date(0)]);
  throwaway = { key, cert };
  return throwaway;
}

/** A context for `askOpenSsl`. Of `ciphers`, only the security level counts: it sets the least strength of a chain. */
export function createJudge(peer: Purpose, options: SecureContextOptions): SecureContext {
  const level = (options.ciphers || tls.DEFAULT_CIPHERS).match(/@SECLEVEL=\d/g)?.at(-1);
  return tls.createSecureContext({
    ...options,
    ...(peer === 'client' && throwawayCredential()),
    ciphers: level ? `${CIPHERS}:${level}` : CIPHERS,
    ecdhCurve: 'auto',
    minVersion: 'TLSv1.2',
    maxVersion: 'TLSv1.2',
  });
}

function pathOf(leaf: DetailedPeerCertificate): Uint8Array[] {
  const path = new Set<DetailedPeerCertificate>();
  for (let link = leaf; link && !path.has(link); link = link.issuerCertificate) path.add(link);
  return Array.from(path, ({ raw }) => raw);
}

/** Undefined if OpenSSL did not get as far as a verdict. Throws, with a `code`, if a certificate is malformed. */
export function askOpenSsl(judge: SecureContext, peer: Purpose, chain: readonly Uint8Array[]): Verdict | undefined {
  const hello = helloOf(peer, leafKeyOf(chain).asymmetricKeyType);
  const certificates = message(Message.certificate, vector(3, ...chain.map((der) => vector(3, der))));
  const wire = new Duplex({ read(): void {}, write: (_bytes, _encoding, done): void => done() });
  const options = { secureContext: judge, isServer: peer === 'client', requestCert: true, rejectUnauthorized: false };
  // Node takes any Duplex, which its types do not say.
  const socket = new tls.TLSSocket(wire as tls.TLSSocket, options) as NodeTlsSocket;
  socket.on('error', () => {});
  try {
    if (peer === 'server') socket._start();
    wire.emit('data', Buffer.concat([hello, certificates]));
    // OpenSSL records the peer's certificate only once it has judged the chain.
    if (!socket.getPeerCertificate()?.raw?.equals(chain[0])) return undefined;
    const error = socket.ssl.verifyError() ?? undefined;
    return { error, path: error ? [] : pathOf(socket.getPeerCertificate(true)) };
  } finally {
    socket.destroy();
  }
}
