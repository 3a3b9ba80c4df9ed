import { domainToASCII } from 'node:url';
import type { RequestHead } from '../../h3/index.js';
import { headFields } from '../message/index.js';

// Reads back what Node's ClientRequest writes. That is well-formed HTTP/1.1, and its head comes in one write.

/** The length of the content; or `chunked`; or `open`, where only the end of the request or the tunnel tells. */
export type Framing = number | 'chunked' | 'open';

export interface ParsedHead {
  readonly head: RequestHead;
  /** The bytes that it took in HTTP/1.1. */
  readonly size: number;
  readonly framing: Framing;
  /** What the request asks for that HTTP/3 does not have. */
  readonly tcpFeature: string | undefined;
}

export function parseHead(chunk: Buffer, defaultAuthority: string): ParsedHead {
  const size = chunk.indexOf('\r\n\r\n') + 4;
  const text = chunk.toString('latin1', 0, size);
  const [method, path] = text.split(' ', 2);
  const lines = headFields(text);
  const fields: string[] = [];
  let authority = defaultAuthority;
  let length: number | undefined;
  let isChunked = false;
  const hasTarget = method === 'CONNECT' || path[0] === '/' || (path === '*' && method === 'OPTIONS');
  let tcpFeature = hasTarget ? undefined : 'a path without a leading slash';
  for (let i = 0; i < lines.length; i += 2) {
    const name = lines[i].toLowerCase();
    const value = lines[i + 1];
    if (name === 'host') authority = value;
    else fields.push(name, value);
    if (name === 'content-length') length = Number(value);
    if (name === 'upgrade') tcpFeature = 'an Upgrade header';
    if (name !== 'transfer-encoding') continue;
    isChunked = true;
    if (value.trim().toLowerCase() !== 'chunked') tcpFeature = 'a Transfer-Encoding other than chunked';
  }
  if (method === 'CONNECT') return { head: { method, authority: path, fields }, size, framing: 'open', tcpFeature };
  const framing = isChunked ? 'chunked' : (length ?? 'open');
  return {
    head: { method, scheme: 'https', authority: asciiAuthority(authority), path, fields },
    size,
    framing,
    tcpFeature,
  };
}

/** Node writes an international `host` as it is, but an authority is in ASCII (RFC 3986 §3.2.2). */
function asciiAuthority(authority: string): string {
  return /[^ -~]/.test(authority) ? authority.replace(/^[^:]+/, (host) => domainToASCII(host) || host) : authority;
}
