// Rewrites a certificate at the level of its bytes, for what no encoder would write.
import { sign } from 'node:crypto';

const OCTET_STRING = 4;
const CONSTRUCTED = 0x20;

/** A list of `{ tag, content }`, where `content` is bytes or again such a list. Extensions are opened too. */
export function decode(bytes) {
  const nodes = [];
  for (let at = 0; at < bytes.length; ) {
    const tag = bytes[at];
    const size = bytes[at + 1] & 0x80 ? bytes[at + 1] & 0x7f : 0;
    const start = at + 2 + size;
    at = start + (size ? bytes.readUIntBE(at + 2, size) : bytes[at + 1]);
    const content = Buffer.from(bytes.subarray(start, at));
    const isExtensionValue = tag === OCTET_STRING && nodes.length > 0;
    nodes.push({ tag, content: tag & CONSTRUCTED || isExtensionValue ? decode(content) : content });
  }
  return nodes;
}

export function encode({ tag, content }) {
  const body = Array.isArray(content) ? Buffer.concat(content.map(encode)) : Buffer.from(content, 'latin1');
  const length = [];
  for (let rest = body.length; rest > 0; rest >>= 8) length.unshift(rest & 0xff);
  const header = body.length < 0x80 ? [body.length] : [0x80 | length.length, ...length];
  return Buffer.concat([Buffer.of(tag, ...header), body]);
}

export const toPem = (label, der) =>
  `-----BEGIN ${label}-----\n${der.toString('base64').replace(/.{1,64}/g, '$&\n')}-----END ${label}-----\n`;

export const flatten = (node) => [node, ...(Array.isArray(node.content) ? node.content.flatMap(flatten) : [])];

/** `change` edits the TBSCertificate of one from `issue`, which is then signed again. */
export function rewrite(certificate, issuer, change) {
  const [whole] = decode(certificate.der);
  const [body, , signature] = whole.content;
  change(body);
  signature.content = Buffer.concat([Buffer.of(0), sign('sha256', encode(body), issuer.keys.privateKey)]);
  const der = encode(whole);
  return { ...certificate, der, cert: toPem('CERTIFICATE', der) };
}
