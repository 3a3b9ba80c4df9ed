import { isIPv6 } from 'node:net';
import type { SocketAddress } from '../../quic/index.js';
import { AF_INET, SOCKADDR_IN_SIZE, SOCKADDR_IN6_SIZE } from './linux.js';
import { Arena, isNull, type Native, type Pointer } from './native.js';

const SOCKADDR = 0;
const TEXT = 32;
/** Enough for an IPv6 address, and for an interface's name. */
const TEXT_SIZE = 64;

/** Converts between `struct sockaddr` and addresses as `dgram` spells them. */
export class Addresses {
  private readonly arena: Arena;
  private readonly text: Buffer;
  private readonly parseIPv4: (ip: string, port: number, sockaddr: Pointer) => number;
  private readonly parseIPv6: (ip: string, port: number, sockaddr: Pointer) => number;
  private readonly formatIPv6: (sockaddr: Pointer, text: Pointer, size: bigint) => number;
  private readonly interfaceName: (index: number, text: Pointer) => Pointer;
  /** A path keeps one address object, so each is parsed once. */
  private readonly encoded = new WeakMap<SocketAddress, Uint8Array>();
  /** Datagrams come in runs from one sender. */
  private readonly lastBytes = new Uint8Array(SOCKADDR_IN6_SIZE);
  private last: SocketAddress | undefined;

  constructor(native: Native) {
    this.arena = new Arena(native, TEXT + TEXT_SIZE);
    this.text = Buffer.from(this.arena.bytes.buffer, TEXT, TEXT_SIZE);
    this.parseIPv4 = native.bind('uv_ip4_addr', 'int32', 'string', 'int32', 'pointer');
    this.parseIPv6 = native.bind('uv_ip6_addr', 'int32', 'string', 'int32', 'pointer');
    this.formatIPv6 = native.bind('uv_ip6_name', 'int32', 'pointer', 'pointer', 'uint64');
    this.interfaceName = native.bind('if_indextoname', 'pointer', 'uint32', 'pointer');
  }

  /** Empty for an invalid address, which the kernel then refuses. */
  encode(address: SocketAddress): Uint8Array {
    let bytes = this.encoded.get(address);
    if (bytes === undefined) {
      const [parse, size] = isIPv6(address.address)
        ? [this.parseIPv6, SOCKADDR_IN6_SIZE]
        : [this.parseIPv4, SOCKADDR_IN_SIZE];
      const failed = parse(address.address, address.port, this.arena.pointer(SOCKADDR, size)) !== 0;
      bytes = this.arena.bytes.slice(SOCKADDR, SOCKADDR + (failed ? 0 : size));
      this.encoded.set(address, bytes);
    }
    return bytes;
  }

  decode(source: Uint8Array, offset: number): SocketAddress {
    const bytes = this.lastBytes;
    // What follows an IPv4 address is padding.
    const size = source[offset] === AF_INET ? 8 : SOCKADDR_IN6_SIZE;
    for (let i = 0; i < size; i++) {
      if (bytes[i] === source[offset + i]) continue;
      bytes[i] = source[offset + i];
      this.last = undefined;
    }
    this.last ??= {
      address: bytes[0] === AF_INET ? `${bytes[4]}.${bytes[5]}.${bytes[6]}.${bytes[7]}` : this.nameIPv6(bytes),
      port: (bytes[2] << 8) | bytes[3],
    };
    return this.last;
  }

  private nameIPv6(sockaddr: Uint8Array): string {
    const { arena } = this;
    const text = arena.pointer(TEXT, TEXT_SIZE);
    arena.bytes.set(sockaddr, SOCKADDR);
    this.formatIPv6(arena.pointer(SOCKADDR, SOCKADDR_IN6_SIZE), text, BigInt(TEXT_SIZE));
    const name = this.readText();
    const scope = arena.view.getUint32(SOCKADDR + 24, true);
    return scope !== 0 && !isNull(this.interfaceName(scope, text)) ? `${name}%${this.readText()}` : name;
  }

  private readText(): string {
    const end = this.text.indexOf(0);
    return this.text.toString('latin1', 0, end < 0 ? TEXT_SIZE : end);
  }
}
