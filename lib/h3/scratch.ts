import { Writer } from '../bytes/index.js';
import type { QuicStream } from '../quic/index.js';

const SMALL_CAPACITY = 16;
const MAX_KEPT_CAPACITY = 16_384;

/** A buffer that all connections share for what they are about to write, since a new one for each frame is costly. */
export class Scratch {
  private readonly writer = new Writer(SMALL_CAPACITY);

  begin(): Writer {
    if (this.writer.buffer.length > MAX_KEPT_CAPACITY) this.writer.buffer = new Uint8Array(SMALL_CAPACITY);
    this.writer.offset = 0;
    return this.writer;
  }

  get isEmpty(): boolean {
    return this.writer.offset === 0;
  }

  appendTo(other: Writer): void {
    other.bytes(this.writer.finish());
  }

  /** Writes what came after `begin`, from `start` on. */
  writeTo(stream: QuicStream, start: number = 0): boolean {
    const { writer } = this;
    if (stream.write(writer.buffer.subarray(start, writer.offset))) return true;
    // The stream has not copied the bytes, so it keeps the buffer. A tiny one follows, as that may be kept too.
    writer.buffer = new Uint8Array(SMALL_CAPACITY);
    return false;
  }
}

/** For a request stream or the control stream. */
export const frameScratch: Scratch = new Scratch();
/** For a QPACK stream, which is written while a frame is being made. */
export const instructionScratch: Scratch = new Scratch();
