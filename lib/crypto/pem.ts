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
export function textOf(bytes: Buffer): string {
  return bytes
    .toString('latin1')
    .replaceAll('\0', '')
    .replace(/^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)/, '');
}

export function toPem(label: string, der: Uint8Array, headers: readonly string[] = []): string {
  const head = headers.length > 0 ? `${headers.join('\n')}\n\n` : '';
  const base64 = Buffer.from(der).toString('base64');
  return `-----BEGIN ${label}-----\n${head}${base64.replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;
}

function toBlock(label: string, body: string): PemBlock {
  // An environment variable or JSON may spell its line ends out.
  const lines = body.split(/(?:[\r\n]|\\[rn])+/).map((line) => line.trim());
  // The headers of a key that is encrypted in OpenSSL's older way.
  const headers = lines.filter((line) => line.includes(':'));
  const der = Buffer.from(lines.filter((line) => !line.includes(':')).join(''), 'base64');
  return { label, der, pem: toPem(label, der, headers) };
}

/** The blocks of a PEM text (RFC 7468) up to the first that is cut off, whose label is `cutOff`. */
function scan(text: string): { blocks: PemBlock[]; cutOff?: string } {
  const blocks: PemBlock[] = [];
  for (const [, label, body, end] of text.matchAll(
    /-----BEGIN ([A-Z0-9 ]+)-----(.*?)(-----END \1-----|-----BEGIN|$)/gs,
  )) {
    if (!end.startsWith('-----END')) return { blocks, cutOff: label };
    blocks.push(toBlock(label, body));
  }
  return { blocks };
}

export function labelsOf(bytes: Buffer): string[] {
  return Array.from(textOf(bytes).matchAll(/-----BEGIN ([A-Z0-9 #]+)-----/g), ([, label]) => label);
}

/** The blocks of a PEM text, whatever its line ends, and whatever stands around them. */
export function readPem(option: string, source: PemSource): PemBlock[] {
  const { blocks, cutOff } = scan(textOf(toBuffer(option, source)));
  if (!cutOff) return blocks;
  throw codedError('ERR_OSSL_PEM_BAD_END_LINE', `The option "${option}" is cut off: "END ${cutOff}" is missing.`);
}

export const isCertificateBlock = ({ label }: PemBlock): boolean => label.endsWith('CERTIFICATE');

/** The certificates of `ca`. As in Node, one that is cut off ends its file and spoils nothing before it. */
export function readAuthorities(input: PemInput | undefined): PemBlock[] {
  return toList(input).flatMap((source) => scan(textOf(toBuffer('ca', source))).blocks.filter(isCertificateBlock));
}

/** UTF-16, a marker that is not alone on its line, or a body that is not in lines of 64 characters. */
const UNTIDY = /\0|[^\n]-----(BEGIN|END) |-----BEGIN [A-Z0-9 ]+-----(?!\r?\n\S)|\n[A-Za-z\d+/]{64}(?!\r?\n\S)/;

/** PEM in the form that OpenSSL reads. What is in that form already, or is no PEM, comes back as it is. */
export function tidyPem<Source extends PemSource>(source: Source): Source | string {
  const bytes = toBuffer('pem', source);
  if (!UNTIDY.test(bytes.toString('latin1'))) return source;
  const { blocks } = scan(textOf(bytes));
  return blocks.length > 0 ? blocks.map(({ pem }) => pem).join('') : source;
}
