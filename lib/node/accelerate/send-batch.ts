import { constants } from 'node:os';
import type { SendArena, SocketAddress } from '../../quic/index.js';
import type { Addresses } from './addresses.js';
import { MESSAGES_PER_SEND, SEND_AREA_SIZE } from './limits.js';
import * as linux from './linux.js';
import { Messages } from './messages.js';
import type { Arena, Native, Pointer } from './native.js';

const { EAGAIN, EIO } = constants.errno;
const { Cmsghdr } = linux;

export interface Sender {
  readonly fd: number;
  readonly connected: boolean;
  /** Cleared when the network device turns out not to support segmentation. */
  canSegment: boolean;
  /** The kernel reports an ICMP error to whichever call comes next, a send too. */
  onSendError(errno: number): void;
}

/** Datagrams that the kernel gets as one message and cuts apart: all of one size, but the last may be shorter. */
interface Run {
  remote: SocketAddress;
  ecn: number;
  offset: number;
  length: number;
  segmentSize: number;
}

/** Collects one socket's datagrams where they were built, and sends them in one system call. */
export class SendBatch implements SendArena {
  readonly bytes: Uint8Array;
  private readonly messages: Messages;
  private readonly sendmmsg: (fd: number, messages: Pointer, count: number, flags: number) => number;
  private runs: Run[] = [];
  private sender: Sender | undefined;
  private end = 0;

  constructor(
    private readonly native: Native,
    private readonly addresses: Addresses,
    packets: Arena,
  ) {
    this.messages = new Messages(native, MESSAGES_PER_SEND, packets);
    this.sendmmsg = native.bind('sendmmsg', 'int32', 'int32', 'pointer', 'uint32', 'int32');
    this.bytes = packets.bytes;
  }

  reserve(length: number): number {
    if (this.end + length > SEND_AREA_SIZE) this.flush();
    if (this.runs.length === 0) this.end = 0;
    return this.end;
  }

  /** Copies a datagram that was not built in the arena. Assumes that none is being built there meanwhile. */
  add(sender: Sender, buffer: Uint8Array, start: number, end: number, remote: SocketAddress, ecn: number): void {
    const length = end - start;
    if (length <= 0 || length > linux.MAX_UDP_PAYLOAD) return;
    if (this.runs.length === MESSAGES_PER_SEND || sender !== this.sender) this.flush();
    const offset = buffer === this.bytes ? start : this.reserve(length);
    if (buffer !== this.bytes) this.bytes.set(buffer.subarray(start, end), offset);
    this.sender = sender;
    const { runs } = this;
    const run = runs.length > 0 ? runs[runs.length - 1] : undefined;
    if (run !== undefined && sender.canSegment && canExtend(run, offset, length, remote, ecn)) run.length += length;
    else runs.push({ remote, ecn, offset, length, segmentSize: length });
    this.end = offset + length;
  }

  flush(): void {
    const { sender, runs } = this;
    if (sender === undefined) return;
    let failure = 0;
    for (let i = 0; i < runs.length; i++) this.describe(i, runs[i], sender);
    for (let next = 0; next < runs.length; ) {
      const count = runs.length - next;
      const sent = this.sendmmsg(sender.fd, this.messages.pointer(next, count), count, 0);
      if (sent > 0) {
        next += sent;
        continue;
      }
      failure = this.native.errno();
      // The socket's buffer is full. The rest is lost, and congestion control slows down.
      if (failure === EAGAIN) break;
      if (failure === EIO) sender.canSegment = false;
      this.sendSingly(next++, sender);
    }
    this.runs = [];
    this.sender = undefined;
    if (failure !== 0) sender.onSendError(failure);
  }

  /** A refused run may hold only one bad datagram, such as a probe that is too large for the link. */
  private sendSingly(index: number, sender: Sender): void {
    const run = this.runs[index];
    const end = run.offset + run.length;
    for (let offset = run.offset; offset < end; offset += run.segmentSize) {
      this.describe(index, { ...run, offset, length: Math.min(run.segmentSize, end - offset) }, sender);
      this.sendmmsg(sender.fd, this.messages.pointer(index, 1), 1, 0);
    }
  }

  private describe(index: number, { remote, ecn, offset, length, segmentSize }: Run, sender: Sender): void {
    const { messages } = this;
    const start = messages.control(index);
    let end = start;
    if (length > segmentSize) end = this.writeControl(end, linux.SOL_UDP, linux.UDP_SEGMENT, 2, segmentSize);
    if (ecn !== 0) {
      const isIPv4 = !remote.address.includes(':') || remote.address.startsWith('::ffff:');
      end = isIPv4
        ? this.writeControl(end, linux.SOL_IP, linux.IP_TOS, 4, ecn)
        : this.writeControl(end, linux.SOL_IPV6, linux.IPV6_TCLASS, 4, ecn);
    }
    const name = sender.connected ? undefined : this.addresses.encode(remote);
    messages.setLengths(index, name?.length ?? 0, end - start);
    if (name !== undefined) messages.bytes.set(name, messages.name(index));
    messages.setPayload(index, offset, length);
  }

  private writeControl(at: number, level: number, type: number, size: 2 | 4, value: number): number {
    const { view } = this.messages;
    view.setUint32(at + Cmsghdr.length, Cmsghdr.data + size, true);
    view.setInt32(at + Cmsghdr.level, level, true);
    view.setInt32(at + Cmsghdr.type, type, true);
    view.setInt32(at + Cmsghdr.data, value, true);
    return at + Cmsghdr.size;
  }
}

function canExtend(run: Run, offset: number, length: number, remote: SocketAddress, ecn: number): boolean {
  return (
    run.remote === remote &&
    run.offset + run.length === offset &&
    run.ecn === ecn &&
    length <= run.segmentSize &&
    run.length % run.segmentSize === 0 &&
    run.length < linux.MAX_SEGMENTS * run.segmentSize &&
    run.length + length <= linux.MAX_UDP_PAYLOAD
  );
}
