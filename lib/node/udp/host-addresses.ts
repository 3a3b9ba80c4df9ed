import { isIPv6 } from 'node:net';
import { networkInterfaces } from 'node:os';
import { debug } from '../insight/index.js';
import { isMapped, mapped } from '../sockets/index.js';

const LINK_LOCAL = /^fe[89ab]/i;

/**
 * The addresses of this host that a wildcard stands for, or undefined if the system will not say. Link-local addresses
 * are left out: a reply to such a peer gets the right source anyway.
 */
export function hostAddresses(wildcard: string, ipv6Only: boolean): Set<string> | undefined {
  let addresses: string[];
  try {
    addresses = Object.values(networkInterfaces()).flatMap((list = []) => list.map(({ address }) => address));
  } catch (error) {
    debug('cannot list the addresses of this host: %s', (error as Error).message);
    return undefined;
  }
  const ipv4 = addresses.filter((address) => !isIPv6(address));
  if (!isIPv6(wildcard)) return new Set(ipv4);
  if (isMapped(wildcard)) return new Set(ipv4.map(mapped));
  const ipv6 = addresses.filter((address) => isIPv6(address) && !LINK_LOCAL.test(address));
  return new Set(ipv6Only ? ipv6 : [...ipv4.map(mapped), ...ipv6]);
}
