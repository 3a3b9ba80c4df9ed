import { encodeUtf8Prefix } from '../../bytes/index.js';
import { TlsAlert } from '../../tls13/index.js';
import type { CloseReason } from '../api.js';
import { CRYPTO_ERROR_BASE, TransportError, TransportErrorCode } from '../errors.js';
import { MAX_DRAIN_TIME, MAX_REASON_LENGTH } from '../limits.js';
import { FrameType } from '../wire/frames.js';
import { PacketType } from '../wire/header.js';
import type { PacketBuilder } from '../wire/packet-builder.js';

/** CONNECTION_CLOSE without its reason, at most. */
export const CLOSE_FRAME_OVERHEAD = 12;

export interface ClosingHost {
  readonly probeTimeout: number;
  now(): number;
  wake(): void;
  /** Called once, as soon as the connection starts to close. */
  onClosing(reason: CloseReason): void;
}

/** The end of a connection: closing, draining, and being gone (RFC 9000 §10). */
export class Closing {
  reason: CloseReason | undefined = undefined;
  /** When the endpoint may forget the connection. */
  deadline = Infinity;
  owesCloseFrame = false;
  private draining = false;
  private datagramsReceived = 0;

  constructor(private readonly host: ClosingHost) {}

  closeForApplication(code: number, reason: string): void {
    this.close({ kind: 'application', remote: false, code, reason });
  }

  /** Whatever is thrown while a packet or a timer is processed ends this connection, and nothing else. */
  fail(error: unknown): void {
    const local = { kind: 'transport', remote: false } as const;
    if (error instanceof TransportError) this.close({ ...local, code: error.code, reason: error.message });
    else if (error instanceof TlsAlert) {
      this.close({ ...local, code: CRYPTO_ERROR_BASE + error.alert, reason: error.message, cause: error.cause });
    } else this.close({ ...local, code: TransportErrorCode.INTERNAL_ERROR, reason: 'internal error', cause: error });
  }

  /** The peer has closed the connection, or reset it (§10.2.2, §10.3.1). */
  drain(kind: CloseReason['kind'], code: number, reason: string): void {
    this.draining = true;
    this.owesCloseFrame = false;
    this.end({ kind, remote: true, code, reason }, this.drainTime);
  }

  /** Ends without a word, as nobody is there to hear it. */
  abandon(kind: CloseReason['kind'], reason: string): void {
    this.draining = true;
    this.end({ kind, remote: false, code: 0, reason }, 0);
  }

  /** Server: a new handshake needs this one's place. If it has failed already, it lingers no longer. */
  evict(): void {
    this.abandon('handshake-timeout', 'the handshake stalled while the server was full');
    this.deadline = this.host.now();
    this.host.wake();
  }

  /** Answers the 1st, 2nd, 4th, 8th… datagram with CONNECTION_CLOSE again (§10.2.1). */
  onDatagram(): void {
    const count = ++this.datagramsReceived;
    if (!this.draining && (count & (count - 1)) === 0) this.owesCloseFrame = true;
  }

  /** Assumes room for `CLOSE_FRAME_OVERHEAD`. */
  writeFrame(builder: PacketBuilder, type: PacketType): void {
    if (this.reason === undefined) return;
    const { kind, code, reason } = this.reason;
    if (kind === 'application' && type !== PacketType.oneRtt && type !== PacketType.zeroRtt) {
      // §10.2.3: the application's words are not for a peer that has yet to prove who it is.
      builder.uint8(FrameType.CONNECTION_CLOSE).varint(TransportErrorCode.APPLICATION_ERROR).varint(0).varint(0);
      return;
    }
    const phrase = encodeUtf8Prefix(reason, Math.min(MAX_REASON_LENGTH, builder.room - CLOSE_FRAME_OVERHEAD));
    if (kind === 'application') builder.uint8(FrameType.APPLICATION_CLOSE).varint(code);
    else builder.uint8(FrameType.CONNECTION_CLOSE).varint(code).varint(0);
    builder.varint(phrase.length).bytes(phrase);
  }

  private get drainTime(): number {
    return Math.min(3 * this.host.probeTimeout, MAX_DRAIN_TIME);
  }

  private close(reason: CloseReason): void {
    if (this.reason !== undefined) return;
    this.owesCloseFrame = true;
    this.end(reason, this.drainTime);
  }

  private end(reason: CloseReason, linger: number): void {
    if (this.reason !== undefined) return;
    this.reason = reason;
    this.deadline = this.host.now() + linger;
    this.host.onClosing(reason);
  }
}
