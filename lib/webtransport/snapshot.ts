import { SHARED_COPY_SIZE } from './limits.js';

/** The latest large copy from each buffer, for as long as a stream still sends it. */
const latestCopies = new WeakMap<ArrayBufferLike, WeakRef<ArrayBufferLike>>();

/**
 * `bytes` as they are now, in memory that nobody changes. To compare is as fast as to copy, so one large chunk can go to
 * many sessions and be held only once.
 */
export function snapshot(bytes: Uint8Array): Uint8Array {
  if (bytes.length < SHARED_COPY_SIZE) return copyInto(Buffer.allocUnsafe(bytes.length), bytes);
  const latest = latestCopies.get(bytes.buffer)?.deref();
  if (latest?.byteLength === bytes.length && Buffer.from(latest).equals(bytes)) return new Uint8Array(latest);
  const copy = copyInto(Buffer.allocUnsafeSlow(bytes.length), bytes);
  latestCopies.set(bytes.buffer, new WeakRef(copy.buffer));
  return copy;
}

function copyInto(target: Uint8Array, bytes: Uint8Array): Uint8Array {
  target.set(bytes);
  return target;
}
