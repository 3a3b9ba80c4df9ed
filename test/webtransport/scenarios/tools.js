// What both ends of the scenarios use. Loads in a browser as it is.

export const encode = (text) => new TextEncoder().encode(text);
export const decode = (bytes) => new TextDecoder().decode(bytes);
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
export const ignore = () => {};

/** `length` bytes that differ with their position and with `seed`. */
export function pattern(length, seed = 0) {
  const bytes = new Uint8Array(length);
  for (let i = 0; i < length; i++) bytes[i] = i + (i >> 8) + (i >> 16) + seed;
  return bytes;
}

export const sameBytes = (a, b) => a.length === b.length && a.every((byte, i) => byte === b[i]);

/** Reads to the end, or until there are `enough` bytes. */
export async function readAll(readable, enough = Infinity) {
  const reader = readable.getReader();
  const chunks = [];
  let length = 0;
  while (length < enough) {
    const { value, done } = await reader.read();
    if (done) break;
    chunks.push(value);
    length += value.length;
  }
  const all = new Uint8Array(length);
  chunks.reduce((offset, chunk) => {
    all.set(chunk, offset);
    return offset + chunk.length;
  }, 0);
  return all;
}

export const readText = async (readable) => decode(await readAll(readable));

export async function writeAll(writable, data) {
  const writer = writable.getWriter();
  await Promise.all([writer.write(typeof data === 'string' ? encode(data) : data), writer.close()]);
}

/** The next chunk, leaving the stream unlocked. */
export async function next(readable) {
  const reader = readable.getReader();
  const { value } = await reader.read();
  reader.releaseLock();
  return value;
}

/** What `promise` rejects with, as plain data. */
export function failureOf(promise) {
  return promise.then(
    () => 'no error',
    ({ name, source, streamErrorCode }) => (name === 'WebTransportError' ? { source, streamErrorCode } : name),
  );
}

/** Writes until a write has been held up for a while, and returns how much went through. */
export async function writeUntilBlocked(writer) {
  const chunk = new Uint8Array(65_536);
  for (let total = 0; ; total += chunk.length) {
    let timer;
    const blocked = new Promise((resolve) => {
      timer = setTimeout(resolve, 300, true);
    });
    const isBlocked = await Promise.race([writer.write(chunk), blocked]);
    clearTimeout(timer);
    if (isBlocked) return total + chunk.length;
  }
}
