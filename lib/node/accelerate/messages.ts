import { Cmsghdr, Iovec, Mmsghdr } from './linux.js';
import { Arena, type Native, type Pointer } from './native.js';

export const NAME_SIZE = 32;
/** Room for the segment size and the ECN bits, and one to spare. */
export const CONTROL_SIZE: number = 3 * Cmsghdr.size;

/** An array of `struct mmsghdr` for `sendmmsg` or `recvmmsg`, with their addresses and control data. */
export class Messages {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  private readonly arena: Arena;
  private readonly headers: Pointer[] = [];

  constructor(
    native: Native,
    readonly capacity: number,
    private readonly payloads: Arena,
  ) {
    const arena = new Arena(native, this.control(capacity));
    this.arena = arena;
    ({ bytes: this.bytes, view: this.view } = arena);
    for (let i = 0; i < capacity; i++) {
      const header = i * Mmsghdr.size;
      this.headers.push(arena.pointer(header, Mmsghdr.size));
      arena.setPointer(header + Mmsghdr.name, arena.pointer(this.name(i), NAME_SIZE));
      arena.setPointer(header + Mmsghdr.iov, arena.pointer(this.iovec(i), Iovec.size));
      this.view.setUint32(header + Mmsghdr.iovLength, 1, true);
      arena.setPointer(header + Mmsghdr.control, arena.pointer(this.control(i), CONTROL_SIZE));
    }
  }

  /** The address of `count` headers from `index` on. */
  pointer(index: number, count: number): Pointer {
    if (!(index >= 0 && count > 0 && index + count <= this.capacity)) throw new RangeError('No such messages');
    return this.headers[index];
  }

  /** Where a message's address stands in `bytes`. */
  name(index: number): number {
    return this.iovec(this.capacity) + index * NAME_SIZE;
  }

  /** Where a message's control data stands in `bytes`. */
  control(index: number): number {
    return this.name(this.capacity) + index * CONTROL_SIZE;
  }

  /** `offset` is in the arena of the payloads. */
  setPayload(index: number, offset: number, length: number): void {
    this.arena.setPointer(this.iovec(index) + Iovec.base, this.payloads.pointer(offset, length));
    this.view.setUint32(this.iovec(index) + Iovec.length, length, true);
  }

  setLengths(index: number, name: number, control: number): void {
    if (name > NAME_SIZE || control > CONTROL_SIZE) throw new RangeError('An address or control data is too long');
    this.view.setUint32(index * Mmsghdr.size + Mmsghdr.nameLength, name, true);
    this.view.setUint32(index * Mmsghdr.size + Mmsghdr.controlLength, control, true);
  }

  /** One of the lengths in a header, as the kernel left it. */
  read(index: number, field: typeof Mmsghdr.controlLength | typeof Mmsghdr.received): number {
    return this.view.getUint32(index * Mmsghdr.size + field, true);
  }

  private iovec(index: number): number {
    return this.capacity * Mmsghdr.size + index * Iovec.size;
  }
}
