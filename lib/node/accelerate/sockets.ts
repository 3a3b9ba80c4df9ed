import { isIPv6 } from 'node:net';
import { constants } from 'node:os';
import type { SocketAddress } from '../../quic/index.js';
import {
  SOCKET_BUFFER_SIZE,
  type SocketOptions,
  type SocketProvider,
  type SocketReceiver,
  TimeShare,
  type UdpSocket,
} from '../sockets/index.js';
import { performance } from '../timers.js';
import { Addresses } from './addresses.js';
import { MESSAGES_PER_SEND, RECEIVE_SLOT_SIZE, RECEIVE_SLOTS, SEND_AREA_SIZE } from './limits.js';
import * as linux from './linux.js';
import { Arena, type Native, type Pointer, systemError } from './native.js';
import { Poller, type Watch } from './poller.js';
import { type Reader, ReceiveBatch } from './receive-batch.js';
import { SendBatch, type Sender } from './send-batch.js';

const { EAGAIN, EINTR } = constants.errno;

// The arena of the calls that set a socket up.
const VALUE = 0;
const VALUE_SIZE = 32;
const LENGTH = 32;

type AddressCall = (fd: number, sockaddr: Pointer, length: number) => number;

class NativeSocket implements UdpSocket, Sender, Reader {
  readonly address: string;
  readonly port: number;
  readonly receiveBufferSize: number;
  canSegment = true;
  burst: readonly Uint8Array[] | undefined = undefined;
  private readonly watch: Watch;
  private readonly share = new TimeShare();

  constructor(
    private readonly system: NativeSockets,
    public fd: number,
    readonly connected: boolean,
    private readonly receiver: SocketReceiver,
  ) {
    ({ address: this.address, port: this.port } = system.localAddress(fd));
    this.receiveBufferSize = system.getOption(fd, linux.SOL_SOCKET, linux.SO_RCVBUF) / 2;
    this.watch = system.poller.watch(fd, () => this.read());
  }

  send(buffer: Uint8Array, start: number, end: number, remote: SocketAddress, ecn: number): void {
    if (this.fd >= 0) this.system.sendBatch.add(this, buffer, start, end, remote, ecn);
  }

  flush(): void {
    this.system.sendBatch.flush();
  }

  read(): void {
    this.report(this.system.receiveBatch.read(this, this.share.deadline(performance.now())), 'recvmmsg');
    this.share.onTurnEnd(performance.now());
  }

  readNow(patience: number): boolean {
    if (this.fd < 0 || !this.system.waitForInput(this.fd, patience)) return false;
    this.report(this.system.receiveBatch.read(this, 0), 'recvmmsg');
    return true;
  }

  onDatagram(datagram: Uint8Array, remote: SocketAddress, ecn: number): void {
    this.receiver.onDatagram(datagram, remote, this, ecn);
  }

  onSendError(errno: number): void {
    // Not in the middle of the endpoint's sending.
    process.nextTick(() => this.report(errno, 'sendmmsg'));
  }

  setRef(ref: boolean): void {
    this.watch.setRef(ref);
  }

  async close(): Promise<void> {
    if (this.fd < 0) return;
    this.flush();
    this.watch.stop();
    this.system.close(this.fd);
    this.fd = -1;
  }

  private report(errno: number, syscall: string): void {
    if (errno !== 0 && errno !== EAGAIN && errno !== EINTR && this.fd >= 0) {
      this.receiver.onError(systemError(errno, syscall));
    }
  }
}

/** Sockets with segmentation offload in both directions, don't-fragment and ECN. They share one batch each way. */
export class NativeSockets implements SocketProvider {
  readonly holdsBytes: boolean = false;
  readonly ecn: boolean = true;
  readonly datagramsPerTurn: number = MESSAGES_PER_SEND;
  /** Where all packets are sealed and opened: the send area, and then the receive slots. */
  readonly packets: Arena;
  readonly poller: Poller;
  readonly sendBatch: SendBatch;
  readonly receiveBatch: ReceiveBatch;
  readonly close: (fd: number) => number;
  private readonly addresses: Addresses;
  private readonly scratch: Arena;
  private readonly socket: (family: number, type: number, protocol: number) => number;
  private readonly setsockopt: (fd: number, level: number, name: number, value: Pointer, length: number) => number;
  private readonly getsockopt: (fd: number, level: number, name: number, value: Pointer, length: Pointer) => number;
  private readonly getsockname: (fd: number, sockaddr: Pointer, length: Pointer) => number;
  private readonly poll: (fds: Pointer, count: bigint, timeout: number) => number;
  private readonly attach: Record<'bind' | 'connect', AddressCall>;

  constructor(private readonly native: Native) {
    this.addresses = new Addresses(native);
    this.poller = new Poller(native);
    this.packets = new Arena(native, SEND_AREA_SIZE + RECEIVE_SLOTS * RECEIVE_SLOT_SIZE);
    this.sendBatch = new SendBatch(native, this.addresses, this.packets);
    this.receiveBatch = new ReceiveBatch(native, this.addresses, this.packets);
    this.scratch = new Arena(native, LENGTH + 4);
    this.socket = native.bind('socket', 'int32', 'int32', 'int32', 'int32');
    this.close = native.bind('close', 'int32', 'int32');
    this.setsockopt = native.bind('setsockopt', 'int32', 'int32', 'int32', 'int32', 'pointer', 'uint32');
    this.getsockopt = native.bind('getsockopt', 'int32', 'int32', 'int32', 'int32', 'pointer', 'pointer');
    this.getsockname = native.bind('getsockname', 'int32', 'int32', 'pointer', 'pointer');
    this.poll = native.bind('poll', 'int32', 'pointer', 'uint64', 'int32');
    this.attach = {
      bind: native.bind('bind', 'int32', 'int32', 'pointer', 'uint32'),
      connect: native.bind('connect', 'int32', 'int32', 'pointer', 'uint32'),
    };
  }

  get arena(): SendBatch {
    return this.sendBatch;
  }

  open(options: SocketOptions, receiver: SocketReceiver): NativeSocket {
    const fd = this.socket(isIPv6(options.address) ? linux.AF_INET6 : linux.AF_INET, linux.SOCKET_TYPE, 0);
    if (fd < 0) throw systemError(this.native.errno(), 'bind', options);
    try {
      this.configure(fd, options);
      this.attachTo(fd, 'bind', options);
      if (options.remote !== undefined) this.attachTo(fd, 'connect', options.remote);
      return new NativeSocket(this, fd, options.remote !== undefined, receiver);
    } catch (error) {
      this.close(fd);
      throw error;
    }
  }

  localAddress(fd: number): SocketAddress {
    const { scratch } = this;
    scratch.view.setUint32(LENGTH, VALUE_SIZE, true);
    this.check(this.getsockname(fd, scratch.pointer(VALUE, VALUE_SIZE), scratch.pointer(LENGTH, 4)), 'getsockname');
    return this.addresses.decode(scratch.bytes, VALUE);
  }

  /** Blocks until the socket has something to read, for up to `timeout` milliseconds, in whole ones. */
  waitForInput(fd: number, timeout: number): boolean {
    const { scratch } = this;
    scratch.view.setInt32(VALUE + linux.Pollfd.fd, fd, true);
    scratch.view.setInt16(VALUE + linux.Pollfd.events, linux.POLLIN, true);
    return this.poll(scratch.pointer(VALUE, linux.Pollfd.size), 1n, Math.round(timeout)) > 0;
  }

  getOption(fd: number, level: number, name: number): number {
    const { scratch } = this;
    scratch.view.setUint32(LENGTH, 4, true);
    this.check(this.getsockopt(fd, level, name, scratch.pointer(VALUE, 4), scratch.pointer(LENGTH, 4)), 'getsockopt');
    return scratch.view.getInt32(VALUE, true);
  }

  private configure(fd: number, { address, ipv6Only, sharing }: SocketOptions): void {
    const set = (level: number, name: number, value: number): void => {
      this.scratch.view.setInt32(VALUE, value, true);
      this.check(this.setsockopt(fd, level, name, this.scratch.pointer(VALUE, 4), 4), 'setsockopt');
    };
    if (sharing !== undefined)
      set(linux.SOL_SOCKET, sharing === 'reusePort' ? linux.SO_REUSEPORT : linux.SO_REUSEADDR, 1);
    set(linux.SOL_SOCKET, linux.SO_RCVBUF, SOCKET_BUFFER_SIZE);
    set(linux.SOL_SOCKET, linux.SO_SNDBUF, SOCKET_BUFFER_SIZE);
    set(linux.SOL_UDP, linux.UDP_GRO, 1);
    // An IPv6 socket needs the IPv4 options too, for its IPv4 peers.
    set(linux.SOL_IP, linux.IP_MTU_DISCOVER, linux.PMTUDISC_PROBE);
    set(linux.SOL_IP, linux.IP_RECVTOS, 1);
    if (!isIPv6(address)) return;
    set(linux.SOL_IPV6, linux.IPV6_V6ONLY, ipv6Only ? 1 : 0);
    set(linux.SOL_IPV6, linux.IPV6_MTU_DISCOVER, linux.PMTUDISC_PROBE);
    set(linux.SOL_IPV6, linux.IPV6_DONTFRAG, 1);
    set(linux.SOL_IPV6, linux.IPV6_RECVTCLASS, 1);
  }

  private attachTo(fd: number, call: 'bind' | 'connect', address: SocketAddress): void {
    const sockaddr = this.addresses.encode(address);
    this.scratch.bytes.set(sockaddr, VALUE);
    const result = this.attach[call](fd, this.scratch.pointer(VALUE, sockaddr.length), sockaddr.length);
    if (result < 0) throw systemError(this.native.errno(), call, address);
  }

  private check(result: number, syscall: string): void {
    if (result < 0) throw systemError(this.native.errno(), syscall);
  }
}
