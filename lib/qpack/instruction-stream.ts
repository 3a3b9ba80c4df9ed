import { DecodeError, Reader, Writer } from '../bytes/index.js';
import { QpackError } from './errors.js';

/** Splits an encoder or decoder stream, which has no framing, into instructions (RFC 9204 §4.2). */
export abstract class InstructionReceiver {
  /** The start of an instruction whose end has not arrived. */
  private partial: Writer | undefined;

  /** Whether a whole instruction is there. May move the reader, and throws for one that is too long to be valid. */
  protected abstract hasInstruction(reader: Reader): boolean;
  protected abstract readInstruction(reader: Reader): void;

  protected readInstructions(bytes: Uint8Array, errorCode: number): void {
    const reader = new Reader(this.partial?.bytes(bytes).finish() ?? bytes);
    let start = 0;
    try {
      for (; reader.remaining > 0 && this.hasInstruction(reader); start = reader.offset) {
        reader.offset = start;
        this.readInstruction(reader);
      }
    } catch (error) {
      throw error instanceof DecodeError ? new QpackError(errorCode, error.message) : error;
    }
    if (start === reader.end) this.partial = undefined;
    else if (start > 0 || !this.partial) this.partial = new Writer().bytes(reader.buffer.subarray(start));
  }
}
