import { varintSize, Writer } from '../../bytes/index.js';

/** `probed`: a probe timeout wants the frame sent again, though its packet may still be acknowledged or lost. */
export const Fate = { acked: 0, lost: 1, probed: 2 } as const;
export type Fate = (typeof Fate)[keyof typeof Fate];

/** How far something that is said once, such as a FIN or a reset, has got. */
export type Signal = 'none' | 'unsent' | 'sent' | 'acked';

export function afterFate(signal: Signal, fate: Fate): Signal {
  if (signal === 'none' || signal === 'acked') return signal;
  return fate === Fate.acked ? 'acked' : 'unsent';
}

/**
 * The state that a frame came from. Frames are not stored: the owner learns each one's fate, with the two numbers that
 * it noted, and sends what is current then (RFC 9000 §13.3).
 */
export interface FrameOwner {
  onFrameFate(fate: Fate, type: number, first: number, second: number): void;
}

/** One frame of a sent packet, in a list with the others. */
export interface FrameNote {
  readonly owner: FrameOwner;
  readonly type: number;
  readonly first: number;
  readonly second: number;
  readonly next: FrameNote | undefined;
}

const ABSENT = -1;

/** Where the owners write the frames of the packet being built. Each checks `room` first. */
export class PacketBuilder extends Writer {
  ackEliciting = false;
  notes: FrameNote | undefined = undefined;
  private limit = 0;

  get room(): number {
    return this.limit - this.offset;
  }

  /** Starts a payload at the current offset. */
  beginPayload(limit: number): void {
    this.limit = limit;
    this.ackEliciting = false;
    this.notes = undefined;
  }

  note(owner: FrameOwner, type: number, first: number = 0, second: number = 0): void {
    this.notes = { owner, type, first, second, next: this.notes };
  }

  /** Writes the type of an ack-eliciting frame. */
  frame(type: number): this {
    this.ackEliciting = true;
    return this.uint8(type);
  }

  /** Writes an ack-eliciting frame of up to four integers, and notes the first two. Returns false if it does not fit. */
  integerFrame(owner: FrameOwner, type: number, a = ABSENT, b = ABSENT, c = ABSENT, d = ABSENT): boolean {
    if (1 + fieldSize(a) + fieldSize(b) + fieldSize(c) + fieldSize(d) > this.room) return false;
    this.frame(type);
    if (a !== ABSENT) this.varint(a);
    if (b !== ABSENT) this.varint(b);
    if (c !== ABSENT) this.varint(c);
    if (d !== ABSENT) this.varint(d);
    this.note(owner, type, a, b);
    return true;
  }

  padTo(end: number): void {
    if (end <= this.offset) return;
    this.buffer.fill(0, this.offset, end);
    this.offset = end;
  }
}

function fieldSize(value: number): number {
  return value === ABSENT ? 0 : varintSize(value);
}
