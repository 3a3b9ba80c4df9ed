import { varintSize } from '../../bytes/index.js';
import { TransportError } from '../errors.js';
import { MAX_CRYPTO_BUFFER, MAX_STREAM_GAPS } from '../limits.js';
import { ReceiveBuffer } from '../streams/receive-buffer.js';
import { SendBuffer } from '../streams/send-buffer.js';
import { FrameType } from '../wire/frames.js';
import { Fate, type FrameOwner, type PacketBuilder } from '../wire/packet-builder.js';

/** The handshake's bytes at one encryption level (RFC 9000 §19.6). */
export class CryptoStream implements FrameOwner {
  readonly outgoing = new SendBuffer();
  readonly incoming = new ReceiveBuffer();
  /** The end of the furthest data received. */
  highest = 0;

  get wantsToSend(): boolean {
    return this.outgoing.nextLength > 0;
  }

  receive(offset: number, data: Uint8Array): void {
    const end = offset + data.length;
    if (end > this.incoming.consumed + MAX_CRYPTO_BUFFER || this.incoming.gaps > MAX_STREAM_GAPS) {
      throw new TransportError('CRYPTO_BUFFER_EXCEEDED', 'too much handshake data is out of order'); // §7.5
    }
    this.highest = Math.max(this.highest, end);
    this.incoming.insert(offset, data);
  }

  writeFrames(builder: PacketBuilder): void {
    const { outgoing } = this;
    while (this.wantsToSend) {
      const offset = outgoing.nextOffset;
      const length = Math.min(outgoing.nextLength, builder.room - 1 - varintSize(offset) - varintSize(builder.room));
      if (length <= 0) return;
      outgoing.emit(builder.frame(FrameType.CRYPTO).varint(offset).varint(length), length);
      builder.note(this, FrameType.CRYPTO, offset, length);
    }
  }

  onFrameFate(fate: Fate, _type: number, offset: number, length: number): void {
    if (fate === Fate.acked) this.outgoing.onAcked(offset, offset + length);
    else this.outgoing.onLost(offset, offset + length);
  }
}
