// Constants and layouts of the Linux ABI, which are the same on x86-64 and AArch64. Both are little-endian.

export const AF_INET = 2;
export const AF_INET6 = 10;
/** SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC. */
export const SOCKET_TYPE: number = 2 | 0o4000 | 0o2000000;

export const SOL_SOCKET = 1;
export const SO_REUSEADDR = 2;
export const SO_SNDBUF = 7;
export const SO_RCVBUF = 8;
export const SO_REUSEPORT = 15;

export const SOL_IP = 0;
export const IP_TOS = 1;
export const IP_MTU_DISCOVER = 10;
export const IP_RECVTOS = 13;
/** Sets don't-fragment, and ignores what the kernel believes of the path, since QUIC finds that out by itself. */
export const PMTUDISC_PROBE = 3;

export const SOL_IPV6 = 41;
export const IPV6_MTU_DISCOVER = 23;
export const IPV6_V6ONLY = 26;
export const IPV6_DONTFRAG = 62;
export const IPV6_RECVTCLASS = 66;
export const IPV6_TCLASS = 67;

export const SOL_UDP = 17;
export const UDP_SEGMENT = 103;
export const UDP_GRO = 104;
/** The most datagrams, and bytes, that one segmented send may hold. */
export const MAX_SEGMENTS = 64;
export const MAX_UDP_PAYLOAD = 65_507;

export const SOCKADDR_IN_SIZE = 16;
export const SOCKADDR_IN6_SIZE = 28;

/** Offsets in `struct mmsghdr`. */
export const Mmsghdr = {
  name: 0,
  nameLength: 8,
  iov: 16,
  iovLength: 24,
  control: 32,
  controlLength: 40,
  received: 56,
  size: 64,
} as const;

/** Offsets in `struct iovec`. */
export const Iovec = { base: 0, length: 8, size: 16 } as const;

/** Offsets in `struct cmsghdr`. `size` is that of one with up to 8 bytes of data, padded. */
export const Cmsghdr = { length: 0, level: 8, type: 12, data: 16, size: 24 } as const;
export const Pollfd = { fd: 0, events: 4, size: 8 } as const;
export const POLLIN = 1;
