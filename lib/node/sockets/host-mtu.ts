import { openSync, readFileSync, readSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { isLoopback, type SocketAddress } from '../../quic/index.js';
import { performance } from '../timers.js';
import { unmapped } from './address-forms.js';
import { FRAGMENT_COUNT_LIFETIME, INTERFACE_MTU_LIFETIME } from './limits.js';

// `node:dgram` cannot forbid fragments, as RFC 9000 §14 asks. A path MTU probe that is too large would arrive in
// pieces and count as a success, so this file finds out in other ways what the host can send in one piece.

/** Every IPv6 link carries this much (RFC 8200 §5), and so does every IPv4 link in use for QUIC. */
const SAFE_MTU = 1280;
const IPV4_AND_UDP_HEADERS = 28;
const IPV6_AND_UDP_HEADERS = 48;

/** The first file follows the process into a network namespace. The second is there without IPv6. */
function readMtu(name: string): number {
  const device = name.replace(/:.*/, '');
  for (const path of [`/proc/sys/net/ipv6/conf/${device}/mtu`, `/sys/class/net/${device}/mtu`]) {
    try {
      return Math.max(SAFE_MTU, Number(readFileSync(path, 'latin1')) || 0);
    } catch {
      // The next one may exist.
    }
  }
  return SAFE_MTU;
}

function readInterfaces(): Map<string, number> {
  const mtus = new Map<string, number>();
  try {
    for (const [name, addresses = []] of Object.entries(networkInterfaces())) {
      const mtu = readMtu(name);
      for (const { address } of addresses) mtus.set(address, mtu);
    }
  } catch {
    // Some sandboxes hide the interfaces.
  }
  return mtus;
}

let interfaces: { readonly mtus: Map<string, number>; readonly readAt: number } | undefined;

function mtuBetween(remote: string, local: string): number {
  // Only Linux tells its MTUs. Elsewhere, loopback is the one link that is known to be wide.
  if (process.platform !== 'linux') return isLoopback(remote) ? Number.POSITIVE_INFINITY : SAFE_MTU;
  const now = performance.now();
  if (interfaces === undefined || now - interfaces.readAt > INTERFACE_MTU_LIFETIME) {
    interfaces = { mtus: readInterfaces(), readAt: now };
  }
  const { mtus } = interfaces;
  const known = mtus.get(isLoopback(remote) ? '127.0.0.1' : local);
  return known ?? (mtus.size > 0 ? Math.min(...mtus.values()) : SAFE_MTU);
}

/** The largest UDP payload that the interface for this path carries. */
export function interfacePayloadSize(remote: SocketAddress, local: SocketAddress): number {
  const address = unmapped(remote.address);
  const headers = address.includes(':') ? IPV6_AND_UDP_HEADERS : IPV4_AND_UDP_HEADERS;
  return mtuBetween(address, unmapped(local.address)) - headers;
}

/** How many datagrams Linux has cut into fragments, by one of its tables. */
class FragmentCounter {
  private fd: number | undefined;
  private count = 0;
  private readAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly path: string,
    private readonly parse: (table: string) => string | undefined,
  ) {}

  /** Another program's fragments can count too. That costs a path a few bytes of each packet, and no more. */
  risesDuring(send: () => void): boolean {
    const before = performance.now() - this.readAt < FRAGMENT_COUNT_LIFETIME ? this.count : this.read();
    send();
    return this.read() > before;
  }

  private read(): number {
    const text = Buffer.allocUnsafe(2048);
    try {
      this.fd ??= openSync(this.path, 'r');
      this.count = Number(this.parse(text.toString('latin1', 0, readSync(this.fd, text, 0, text.length, 0))));
      this.readAt = performance.now();
    } catch {
      // Without the table, the interface's MTU is all that is known.
    }
    return this.count;
  }
}

const ipv4Fragments = new FragmentCounter('/proc/net/snmp', (table) => {
  const [names, values = ''] = table.split('\n', 2);
  return values.split(' ')[names.split(' ').indexOf('FragOKs')];
});
const ipv6Fragments = new FragmentCounter('/proc/net/snmp6', (table) => /^Ip6FragOKs\s+(\d+)/m.exec(table)?.[1]);

/** Runs `send`, and returns whether the kernel made fragments. It does when a route or an ICMP message has a lower MTU. */
export function sendsFragments(send: () => void, remote: SocketAddress): boolean {
  if (process.platform !== 'linux') {
    send();
    return false;
  }
  return (unmapped(remote.address).includes(':') ? ipv6Fragments : ipv4Fragments).risesDuring(send);
}
