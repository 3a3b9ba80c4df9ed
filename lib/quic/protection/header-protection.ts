import type { HeaderCipher } from '../../crypto/index.js';
import { DATAGRAMS_PER_TURN } from '../limits.js';
import { expandPacketNumber, LONG_HEADER_BIT, type PacketHeader, PacketType } from '../wire/header.js';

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

/** Datagrams that are about to be received, so that the masks of one connection's come from one call of the cipher. */
export class Lookahead {
  private datagrams: readonly Uint8Array[] = [];
  /** `masks` has those of the datagrams from `first` up to `end`, under `cipher`. */
  private cipher: HeaderCipher | undefined = undefined;
  private first = 0;
  private end = 0;
  private next = 0;
  readonly masks = new Uint8Array(samples.length);

  expect(datagrams: readonly Uint8Array[]): void {
    this.datagrams = datagrams;
    this.cipher = undefined;
    this.next = this.end = 0;
  }

  /** Where the mask of a short-header packet stands in `masks`, or -1 if its datagram was not expected. */
  find(cipher: HeaderCipher, { datagram, start, numberStart, type }: PacketHeader): number {
    const { datagrams } = this;
    const index = type === PacketType.oneRtt && start === 0 ? datagrams.indexOf(datagram, this.next) : -1;
    if (index < 0) return -1;
    this.next = index + 1;
    if (cipher !== this.cipher || index >= this.end) {
      // A datagram that turns out to be another connection's has a mask made for it in vain, and no more.
      const count = Math.min(datagrams.length - index, DATAGRAMS_PER_TURN);
      for (let i = 0; i < count; i++) copySample(datagrams[index + i], numberStart, samples, SAMPLE_LENGTH * i);
      this.masks.set(cipher.masks(sampleViews[count - 1]).subarray(0, SAMPLE_LENGTH * count));
      this.cipher = cipher;
      this.first = index;
      this.end = index + count;
    }
    return SAMPLE_LENGTH * (index - this.first);
  }
}

/** Unmasks the header in place and sets its `payloadStart`. Returns the packet number, or -1 for a packet too short. */
export function removeHeaderProtection(
  cipher: HeaderCipher,
  header: PacketHeader,
  largestReceived: number,
  lookahead?: Lookahead,
): number {
  const { datagram, numberStart } = header;
  if (numberStart + SAMPLE_OFFSET + SAMPLE_LENGTH > header.end) return -1;
  const at = lookahead?.find(cipher, header) ?? -1;
  if (lookahead !== undefined && at >= 0) return unmask(header, lookahead.masks, at, largestReceived);
  copySample(datagram, numberStart, samples, 0);
  return unmask(header, cipher.masks(sampleViews[0]), 0, largestReceived);
}

function unmask(header: PacketHeader, masks: Uint8Array, at: number, largestReceived: number): number {
  const { datagram, start, numberStart } = header;
  datagram[start] ^= masks[at] & protectedBits(datagram[start]);
  const length = (datagram[start] & 3) + 1;
  let truncated = 0;
  for (let i = 0; i < length; i++) {
    datagram[numberStart + i] ^= masks[at + 1 + i];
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
