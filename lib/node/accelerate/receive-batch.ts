import type { SocketAddress } from '../../quic/index.js';
import { performance } from '../timers.js';
import type { Addresses } from './addresses.js';
import { READS_PER_TURN, SEND_AREA_SIZE, RECEIVE_SLOT_SIZE as SLOT_SIZE, RECEIVE_SLOTS as SLOTS } from './limits.js';
import * as linux from './linux.js';
import { CONTROL_SIZE, Messages, NAME_SIZE } from './messages.js';
import type { Arena, Native, Pointer } from './native.js';

const { Cmsghdr, Mmsghdr } = linux;
const ECN_MASK = 3;

export interface Reader {
  /** -1 once closed. */
  readonly fd: number;
  burst: readonly Uint8Array[] | undefined;
  onDatagram(datagram: Uint8Array, remote: SocketAddress, ecn: number): void;
}

/** Reads many datagrams in one system call, and cuts apart those that the kernel joined. */
export class ReceiveBatch {
  private readonly messages: Messages;
  private filled = SLOTS;
  private readonly recvmmsg: (fd: number, messages: Pointer, count: number, flags: number, timeout: Pointer) => number;

  constructor(
    private readonly native: Native,
    private readonly addresses: Addresses,
    private readonly packets: Arena,
  ) {
    this.messages = new Messages(native, SLOTS, packets);
    this.recvmmsg = native.bind('recvmmsg', 'int32', 'int32', 'pointer', 'uint32', 'int32', 'pointer');
    for (let i = 0; i < SLOTS; i++) this.messages.setPayload(i, SEND_AREA_SIZE + i * SLOT_SIZE, SLOT_SIZE);
  }

  /** Delivers what waits: about one turn's worth, or more until `endsAt`. Returns the errno that stopped it, or 0. */
  read(reader: Reader, endsAt: number): number {
    const { messages } = this;
    for (let delivered = 0; (delivered < READS_PER_TURN || performance.now() < endsAt) && reader.fd >= 0; ) {
      // The kernel overwrites these in each message that it fills.
      for (let i = 0; i < this.filled; i++) messages.setLengths(i, NAME_SIZE, CONTROL_SIZE);
      const count = this.recvmmsg(reader.fd, messages.pointer(0, SLOTS), SLOTS, 0, 0n);
      this.filled = Math.max(count, 0);
      if (count < 0) return this.native.errno();
      for (let i = 0; i < count; i++) delivered += this.deliver(i, reader);
      if (count < SLOTS) break;
    }
    return 0;
  }

  /** Returns the number of datagrams in the message. */
  private deliver(index: number, reader: Reader): number {
    const { messages } = this;
    const { bytes, view } = messages;
    const length = Math.min(messages.read(index, Mmsghdr.received), SLOT_SIZE);
    let segmentSize = length;
    let ecn = 0;
    const control = messages.control(index);
    const controlEnd = control + Math.min(messages.read(index, Mmsghdr.controlLength), CONTROL_SIZE);
    // Only options with an int or less of data are turned on, so all control messages are of one size.
    for (let at = control; at + Cmsghdr.data < controlEnd; at += Cmsghdr.size) {
      const level = view.getInt32(at + Cmsghdr.level, true);
      const type = view.getInt32(at + Cmsghdr.type, true);
      if (level === linux.SOL_UDP && type === linux.UDP_GRO) segmentSize = view.getInt32(at + Cmsghdr.data, true);
      else if (
        level === linux.SOL_IP ? type === linux.IP_TOS : level === linux.SOL_IPV6 && type === linux.IPV6_TCLASS
      ) {
        ecn = bytes[at + Cmsghdr.data] & ECN_MASK;
      }
    }
    if (segmentSize <= 0) return 1;
    const remote = this.addresses.decode(bytes, messages.name(index));
    const start = SEND_AREA_SIZE + index * SLOT_SIZE;
    if (length <= segmentSize) {
      if (reader.fd >= 0) reader.onDatagram(this.packets.slice(start, length), remote, ecn);
      return 1;
    }
    const burst: Uint8Array[] = [];
    for (let offset = 0; offset < length; offset += segmentSize) {
      burst.push(this.packets.slice(start + offset, Math.min(segmentSize, length - offset)));
    }
    reader.burst = burst;
    for (let i = 0; i < burst.length && reader.fd >= 0; i++) reader.onDatagram(burst[i], remote, ecn);
    reader.burst = undefined;
    return burst.length;
  }
}
