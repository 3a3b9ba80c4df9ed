import type { HeaderCipher } from '../../crypto/index.js';
import { DATAGRAMS_PER_TURN } from '../limits.js';
import { expandPacketNumber, LONG_HEADER_BIT, type PacketHeader } from '../wire/header.js';

// RFC 9001 §5.4.

/** The sample starts this far after the start of the packet number. */
export const SAMPLE_OFFSET = 4;
const SAMPLE_LENGTH = 16;

function protectedBits(firstByte: number): number {
  return firstByte & LONG_HEADER_BIT ? 0x0f : 0x1f;
}

function copySample(packet: Uint8Array, numberStart: number, samples: Uint8Array, at: number): void {
  for (let i = 0; i < SAMPLE_LENGTH; i++) samples[at + i] = packet[numberStart + SAMPLE_OFFSET + i];
}

const samples = new Uint8Array(SAMPLE_LENGTH * DATAGRAMS_PER_TURN);
/** The first 1, 2, 3… samples, so that no call makes a view. */
const sampleViews = Array.from({ length: DATAGRAMS_PER_TURN }, (_, i) => samples.subarray(0, SAMPLE_LENGTH * (i + 1)));

/** Unmasks the header in place and sets its `payloadStart`. Returns the packet number, or -1 for a packet too short. */
export function removeHeaderProtection(cipher: HeaderCipher, header: PacketHeader, largestReceived: number): number {
  const { datagram, start, numberStart } = header;
  if (numberStart + SAMPLE_OFFSET + SAMPLE_LENGTH > header.end) return -1;
  copySample(datagram, numberStart, samples, 0);
  const mask = cipher.masks(sampleViews[0]);
  datagram[start] ^= mask[0] & protectedBits(datagram[start]);
  const length = (datagram[start] & 3) + 1;
  let truncated = 0;
  for (let i = 0; i < length; i++) {
    datagram[numberStart + i] ^= mask[1 + i];
    truncated = truncated * 256 + datagram[numberStart + i];
  }
  header.payloadStart = numberStart + length;
  return expandPacketNumber(truncated, length, largestReceived);
}

/** Masks the headers of sealed packets in batches: one call into the cipher costs as much as twenty masks. */
export class HeaderProtector {
  private cipher: HeaderCipher | undefined = undefined;
  private count = 0;
  private readonly starts = new Int32Array(DATAGRAMS_PER_TURN);
  private readonly numberStarts = new Int32Array(DATAGRAMS_PER_TURN);

  /** All packets between two calls of `flush` must be in the same `buffer`. */
  add(cipher: HeaderCipher, buffer: Uint8Array, start: number, numberStart: number): void {
    if (cipher !== this.cipher || this.count === DATAGRAMS_PER_TURN) this.flush(buffer);
    this.cipher = cipher;
    this.starts[this.count] = start;
    this.numberStarts[this.count++] = numberStart;
  }

  flush(buffer: Uint8Array): void {
    const { cipher, count, starts, numberStarts } = this;
    if (cipher === undefined) return;
    this.cipher = undefined;
    this.count = 0;
    for (let i = 0; i < count; i++) copySample(buffer, numberStarts[i], samples, SAMPLE_LENGTH * i);
    const masks = cipher.masks(sampleViews[count - 1]);
    for (let i = 0; i < count; i++) {
      const first = buffer[starts[i]];
      buffer[starts[i]] = first ^ (masks[SAMPLE_LENGTH * i] & protectedBits(first));
      for (let j = 0; j <= (first & 3); j++) buffer[numberStarts[i] + j] ^= masks[SAMPLE_LENGTH * i + 1 + j];
    }
  }
}
