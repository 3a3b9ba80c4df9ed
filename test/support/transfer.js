import { SeededRandom } from './random.js';

/** A prime length, so that no packet or buffer size hides a shifted byte. */
const PATTERN = new SeededRandom(0).bytes(65_521);

/** The pattern's bytes from `offset` on: at most `length`, and at least one. */
export function patternAt(offset, length) {
  const start = offset % PATTERN.length;
  return PATTERN.subarray(start, start + length);
}

/** Writes `size` bytes of a known pattern as fast as `stream` takes them, then ends it. */
export function sendPattern(stream, size) {
  let written = 0;
  const pump = () => {
    while (written < size) {
      const chunk = patternAt(written, size - written);
      written += chunk.length;
      if (!stream.write(chunk)) return;
    }
    stream.end();
  };
  stream.handler = { ...stream.handler, onWritable: pump };
  pump();
}

/** Reads `stream` into `progress` (`{ received, done }`), and throws at a byte that is not the pattern's. */
export function receivePattern(stream, progress = { received: 0, done: false }) {
  const onReadable = () => {
    for (;;) {
      const at = progress.received % PATTERN.length;
      const bytes = stream.read(PATTERN.length - at);
      if (bytes === null) break;
      if (PATTERN.compare(bytes, 0, bytes.length, at, at + bytes.length) !== 0) {
        throw new Error(`Stream ${stream.id} has a wrong byte after offset ${progress.received}`);
      }
      progress.received += bytes.length;
    }
    progress.done = stream.readEnded;
  };
  stream.handler = { ...stream.handler, onReadable };
  return progress;
}

/** Starts to send `size` bytes from one connection of a pair to the other. Returns the receiver's progress. */
export function startTransfer(sender, receiver, size) {
  const progress = { received: 0, done: false };
  receiver.handler = { ...receiver.handler, onStream: (stream) => receivePattern(stream, progress) };
  sendPattern(sender.openStream(false), size);
  return progress;
}

/** Runs a transfer to its end, and returns how many bytes arrived. Throws if a connection closes first. */
export function transfer(network, sender, receiver, size, limit) {
  const progress = startTransfer(sender, receiver, size);
  const closeReason = () => sender.closeReason ?? receiver.closeReason;
  network.runUntil(() => progress.done || closeReason(), limit);
  if (!progress.done) throw new Error(`Closed after ${progress.received} bytes: ${JSON.stringify(closeReason())}`);
  return progress.received;
}
