import { isIPv6, SocketAddress } from 'node:net';

/** How an IPv6 socket spells an IPv4 address (RFC 4291 §2.5.5.2). */
const MAPPED_PREFIX = '::ffff:';

/** The spelling that sockets report: `0:0::0` is `::`, and a URL's `::ffff:7f00:1` is `::ffff:127.0.0.1`. */
export function canonical(ip: string): string {
  if (!isIPv6(ip)) return ip;
  const [address, ...zone] = ip.split('%');
  return [new SocketAddress({ address, family: 'ipv6' }).address, ...zone].join('%');
}

export function isMapped(address: string): boolean {
  return address.startsWith(MAPPED_PREFIX) && address.includes('.');
}

export function mapped(ipv4: string): string {
  return MAPPED_PREFIX + ipv4;
}

/** Any other address is returned as it is. */
export function unmapped(address: string): string {
  return isMapped(address) ? address.slice(MAPPED_PREFIX.length) : address;
}

export function isWildcard(address: string): boolean {
  return address === '::' || unmapped(address) === '0.0.0.0';
}
