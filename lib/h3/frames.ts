import { EMPTY_BYTES, varintSizeFromPrefix, Writer } from '../bytes/index.js';
import type { QuicStream } from '../quic/index.js';
import { H3Error, H3ErrorCode } from './errors.js';

/** RFC 9114 §7.2 and RFC 9218 §7.2. */
export const FrameType = {
  data: 0x00,
  headers: 0x01,
  cancelPush: 0x03,
  settings: 0x04,
  pushPromise: 0x05,
  goaway: 0x07,
  maxPushId: 0x0d,
  priorityUpdate: 0xf0700,
  pushPriorityUpdate: 0xf0701,
} as const;

/** RFC 9114 §6.2 and RFC 9204 §4.2. */
export const StreamType = { control: 0x00, push: 0x01, qpackEncoder: 0x02, qpackDecoder: 0x03 } as const;

/** With those that HTTP/2 has and HTTP/3 forbids (RFC 9114 §7.2.8). */
const KNOWN_FRAME_TYPES = new Set<number>([...Object.values(FrameType), 0x02, 0x06, 0x08, 0x09]);

export function isKnownFrameType(type: number): boolean {
  return KNOWN_FRAME_TYPES.has(type);
}

export function unexpectedFrame(type: number, where: string): H3Error {
  return new H3Error(H3ErrorCode.H3_FRAME_UNEXPECTED, `a frame of type 0x${type.toString(16)} came ${where}`);
}

/**
 * Takes frames from a stream, piece by piece. It reads no further than it is asked to, so the rest stays under QUIC's
 * flow control. Each method can be called again when more has arrived.
 */
export class FrameReader {
  /** The current frame's type, or -1 between frames. */
  type = -1;
  /** What is left of its payload, or -1 while its length is unknown. */
  remaining = -1;
  private varint = 0;
  private varintMissing = 0;
  private gathered: Writer | undefined;

  constructor(private readonly stream: QuicStream) {}

  get atBoundary(): boolean {
    return this.type < 0 && this.varintMissing === 0;
  }

  /** Returns -1 if it is not all there. */
  readVarint(): number {
    do {
      const bytes = this.stream.read(this.varintMissing || 1);
      if (bytes === null) return -1;
      if (this.varintMissing === 0) {
        this.varintMissing = varintSizeFromPrefix(bytes[0]);
        this.varint = bytes[0] & 0x3f;
      } else {
        for (let i = 0; i < bytes.length; i++) this.varint = this.varint * 256 + bytes[i];
      }
      this.varintMissing -= bytes.length;
    } while (this.varintMissing > 0);
    return this.varint;
  }

  readType(): boolean {
    this.type = this.readVarint();
    return this.type >= 0;
  }

  readLength(): boolean {
    this.remaining = this.readVarint();
    return this.remaining >= 0;
  }

  /** The next piece of the payload. Its last piece ends the frame. */
  readPiece(): Uint8Array | null {
    const piece = this.remaining === 0 ? EMPTY_BYTES : this.stream.read(this.remaining);
    if (piece === null) return null;
    this.remaining -= piece.length;
    if (this.remaining === 0) this.type = this.remaining = -1;
    return piece;
  }

  /** The whole payload, once it is there. The caller has bounded its length. */
  readPayload(): Uint8Array | null {
    for (let piece = this.readPiece(); piece !== null; piece = this.readPiece()) {
      if (this.type < 0) {
        const payload = this.gathered?.bytes(piece).finish() ?? piece;
        this.gathered = undefined;
        return payload;
      }
      this.gathered ??= new Writer();
      this.gathered.bytes(piece);
    }
    return null;
  }

  /** Returns whether the frame is over. */
  skipPayload(): boolean {
    while (this.type >= 0) if (this.readPiece() === null) return false;
    return true;
  }
}
