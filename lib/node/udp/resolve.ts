import dns, { type LookupAddress } from 'node:dns';
import { isIP, isIPv6, type LookupFunction } from 'node:net';
import { codedError } from '../errors.js';
import { canonical } from '../sockets/index.js';

export interface ResolveOptions {
  family?: number | undefined;
  lookup?: LookupFunction | undefined;
}

/** The addresses of `host`, at least one, with the families taking turns (RFC 8305 §4). */
export async function resolveHost(host: string, { family = 0, lookup }: ResolveOptions = {}): Promise<string[]> {
  if (isIP(host) !== 0) return [canonical(host)];
  const found = await new Promise<string | LookupAddress[]>((resolve, reject) => {
    (lookup ?? dns.lookup)(host, { family, all: true }, (error, result) => (error ? reject(error) : resolve(result)));
  });
  // A caller's own `lookup` may ignore `all`.
  const addresses = [...new Set((Array.isArray(found) ? found.map(({ address }) => address) : [found]).map(canonical))];
  if (addresses.length === 0 || addresses.some((address) => isIP(address) === 0)) {
    throw codedError('ERR_INVALID_IP_ADDRESS', `The lookup of ${host} must give IP addresses`);
  }
  const first = addresses.filter((address) => isIPv6(address) === isIPv6(addresses[0]));
  const second = addresses.filter((address) => !first.includes(address));
  return [...first.flatMap((address, i) => [address, ...second.slice(i, i + 1)]), ...second.slice(first.length)];
}
