import { codedError, invalidOption } from './errors.js';

export type PemSource = string | ArrayBufferView;
export type PemInput = PemSource | readonly PemSource[];

export interface PemBlock {
  readonly label: string;
  /** The block alone, in the form that OpenSSL reads. */
  readonly pem: string;
  readonly der: Uint8Array;
}

/** As in Node, an option that is empty or false counts as not set. */
export function toList<T>(value: T | readonly T[] | undefined): readonly T[] {
  if (!value) return [];
  return Array.isArray(value) ? value : [value as T];
}

export function toBuffer(option: string, source: PemSource): Buffer {
  if (typeof source === 'string') return Buffer.from(source);
  if (ArrayBuffer.isView(source)) return Buffer.from(source.buffer, source.byteOffset, source.byteLength);
  const error = invalidOption(option, 'must be a string or a Buffer, or an array of them.');
  throw Object.assign(error, { code: 'ERR_INVALID_ARG_TYPE' });
}

/** Only ASCII matters in PEM, so dropping zero bytes reads UTF-16 in either order, which Windows shells write. */
function toText(option: string, source: PemSource): string {
  return toBuffer(option, source).toString('latin1').replaceAll('\0', '');
}

function toBlock(label: string, body: string): PemBlock {
  const lines = body.split(/[\r\n]+/).map((line) => line.trim());
  // The headers of a key that is encrypted in OpenSSL's older way.
  const headers = lines.filter((line) => line.includes(':'));
  const der = Buffer.from(lines.filter((line) => !line.includes(':')).join(''), 'base64');
  const head = headers.length > 0 ? `${headers.join('\n')}\n\n` : '';
  const base64 = der.toString('base64').replace(/.{1,64}/g, '$&\n');
  return { label, der, pem: `-----BEGIN ${label}-----\n${head}${base64}-----END ${label}-----\n` };
}

/** The blocks of a PEM text (RFC 7468), whatever its line ends, and whatever stands around them. */
export function readPem(option: string, source: PemSource): PemBlock[] {
  const blocks = toText(option, source).matchAll(/-----BEGIN ([A-Z0-9 ]+)-----(.*?)(-----END \1-----|-----BEGIN|$)/gs);
  return Array.from(blocks, ([, label, body, end]) => {
    if (end.startsWith('-----END')) return toBlock(label, body);
    throw codedError('ERR_OSSL_PEM_BAD_END_LINE', `The option "${option}" is cut off: "END ${label}" is missing.`);
  });
}

export function readCertificateBlocks(option: string, input: PemInput | undefined): PemBlock[] {
  const blocks = toList(input).flatMap((source) => readPem(option, source));
  return blocks.filter(({ label }) => label.endsWith('CERTIFICATE'));
}
