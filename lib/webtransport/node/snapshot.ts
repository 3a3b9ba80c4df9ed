import { MAX_RECYCLED_COPY, MAX_SPARE_COPIES, MIN_RECYCLED_COPY } from './limits.js';

/** To allocate a large buffer, and to collect it, costs several times as much as to fill it. */
const spareBuffers: ArrayBufferLike[] = [];

/** The latest large copy from each buffer, for as long as a stream still sends it. */
const latestCopies = new WeakMap<ArrayBufferLike, WeakRef<ArrayBufferLike>>();

function isRecycled({ length }: Uint8Array): boolean {
  return length >= MIN_RECYCLED_COPY && length <= MAX_RECYCLED_COPY;
}

function copyInto(target: Uint8Array, bytes: Uint8Array): Uint8Array {
  target.set(bytes);
  return target;
}

/** To compare is as fast as to copy, so one large chunk can go to many sessions and be held only once. */
function sharedCopy(bytes: Uint8Array): Uint8Array {
  const latest = latestCopies.get(bytes.buffer)?.deref();
  if (latest?.byteLength === bytes.length && Buffer.from(latest).equals(bytes)) return new Uint8Array(latest);
  const copy = copyInto(Buffer.allocUnsafeSlow(bytes.length), bytes);
  latestCopies.set(bytes.buffer, new WeakRef(copy.buffer));
  return copy;
}

/** `bytes` as they are now, in memory that nobody changes until it is given to `recycle`. */
export function snapshot(bytes: Uint8Array): Uint8Array {
  if (bytes.length > MAX_RECYCLED_COPY) return sharedCopy(bytes);
  if (!isRecycled(bytes)) return bytes.length > 0 ? copyInto(Buffer.allocUnsafe(bytes.length), bytes) : bytes;
  const buffer = spareBuffers.pop() ?? Buffer.allocUnsafeSlow(MAX_RECYCLED_COPY).buffer;
  return copyInto(new Uint8Array(buffer, 0, bytes.length), bytes);
}

export function recycle(copy: Uint8Array): void {
  if (isRecycled(copy) && spareBuffers.length < MAX_SPARE_COPIES) spareBuffers.push(copy.buffer);
}
