import { Reader, Writer } from '../../bytes/index.js';
import type { SocketAddress } from '../api.js';

const IPV4_MAPPED_PREFIX = '::ffff:';

/** Fills a slot that holds no address. */
export const NOWHERE: SocketAddress = { address: '', port: 0 };

export function sameAddress(a: SocketAddress, b: SocketAddress): boolean {
  return a.port === b.port && a.address === b.address;
}

export function isIpv4(address: string): boolean {
  return address.includes('.');
}

export function isLoopback(address: string): boolean {
  return address === '::1' || /^(::ffff:)?(127\.|7f..:)/.test(address);
}

/** `ipv4` in the form that the socket of `like` uses: a dual-stack socket shows IPv4 peers as mapped addresses. */
export function inFormOf(like: string, ipv4: string): string {
  return like.startsWith(IPV4_MAPPED_PREFIX) ? IPV4_MAPPED_PREFIX + ipv4 : ipv4;
}

/** Assumes a valid address. */
export function encodeIp(address: string): Uint8Array {
  if (isIpv4(address)) return Uint8Array.from(address.slice(address.lastIndexOf(':') + 1).split('.'), Number);
  const [head, tail = []] = address.split('::').map((half) => (half === '' ? [] : half.split(':')));
  const writer = new Writer(16);
  for (const group of [...head, ...Array<string>(8 - head.length - tail.length).fill('0'), ...tail]) {
    writer.uint16(Number.parseInt(group, 16));
  }
  return writer.finish();
}

/** The canonical text of RFC 5952, which is how sockets name a sender. */
export function decodeIp(bytes: Uint8Array): string {
  if (bytes.length === 4) return bytes.join('.');
  const reader = new Reader(bytes);
  const groups = Array.from({ length: 8 }, () => reader.uint16().toString(16));
  return new URL(`http://[${groups.join(':')}]`).hostname.slice(1, -1);
}
