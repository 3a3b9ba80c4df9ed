import { copyBytes, equalBytes } from '../../bytes/index.js';
import { type RandomSource, randomBytes } from '../../crypto/index.js';
import type { SocketAddress } from '../api.js';
import { AMPLIFICATION_FACTOR, MAX_QUEUED_PATH_RESPONSES, MIN_DATAGRAM_SIZE } from '../limits.js';
import type { PathCapacity } from '../recovery/path-capacity.js';
import { sameAddress } from '../wire/address.js';
import { FrameType, PATH_DATA_LENGTH } from '../wire/frames.js';
import type { PacketBuilder } from '../wire/packet-builder.js';
import type { PeerId } from './peer-ids.js';

const PATH_FRAME_SIZE: number = 1 + PATH_DATA_LENGTH;

interface Validation {
  challenges: { readonly data: Uint8Array; readonly fullSize: boolean }[];
  /** Infinity while a challenge waits to be sent. */
  repeatAt: number;
  readonly interval: number;
  readonly failsAt: number;
}

/** A local socket and a peer address, and whether the peer is really there (RFC 9000 §8). */
export class Path {
  peerId: PeerId | undefined = undefined;
  /** The connection moves here as soon as validation succeeds. */
  wanted = false;
  /** When a path that is neither in use nor being validated is forgotten. */
  expiresAt = Infinity;
  private validation: Validation | undefined = undefined;
  private responses: Uint8Array[] | undefined = undefined;
  private bytesReceived = 0;
  private bytesSent = 0;

  constructor(
    readonly remote: SocketAddress,
    readonly local: SocketAddress,
    readonly capacity: PathCapacity,
    /** Whether the peer has shown that it receives at this address. */
    public addressValidated: boolean,
  ) {}

  /** How many bytes the amplification limit allows now. */
  get allowance(): number {
    return this.addressValidated ? Infinity : AMPLIFICATION_FACTOR * this.bytesReceived - this.bytesSent;
  }

  get isValidating(): boolean {
    return this.validation !== undefined;
  }

  get owesChallenge(): boolean {
    return this.validation?.repeatAt === Infinity;
  }

  get owesResponse(): boolean {
    return this.responses !== undefined;
  }

  get deadline(): number {
    return this.validation === undefined ? this.expiresAt : Math.min(this.validation.repeatAt, this.validation.failsAt);
  }

  matches(remote: SocketAddress, local: SocketAddress): boolean {
    return local === this.local && sameAddress(remote, this.remote);
  }

  onDatagramReceived(size: number): void {
    if (!this.addressValidated) this.bytesReceived += size;
  }

  onDatagramSent(size: number): void {
    if (!this.addressValidated) this.bytesSent += size;
  }

  /** §8.2.4: gives up after `timeout`. */
  startValidation(now: number, interval: number, timeout: number): void {
    this.validation ??= { challenges: [], repeatAt: Infinity, interval, failsAt: now + timeout };
  }

  onChallenge(data: Uint8Array): void {
    this.responses ??= [];
    if (this.responses.push(copyBytes(data)) > MAX_QUEUED_PATH_RESPONSES) this.responses.shift();
  }

  /** Returns whether `data` answers one of this path's challenges. */
  onResponse(data: Uint8Array): boolean {
    const { validation } = this;
    const challenge = validation?.challenges.find((sent) => equalBytes(sent.data, data));
    if (validation === undefined || challenge === undefined) return false;
    this.addressValidated = true;
    // §8.2.1: a small challenge proves the address, but not that the path carries 1,200 bytes.
    if (challenge.fullSize) this.validation = undefined;
    else {
      validation.challenges = validation.challenges.filter((sent) => sent.fullSize);
      validation.repeatAt = Infinity;
    }
    return true;
  }

  /** Returns false if validation has failed. */
  onTimeout(now: number): boolean {
    const { validation } = this;
    if (validation === undefined) return true;
    if (now >= validation.repeatAt) validation.repeatAt = Infinity;
    if (now < validation.failsAt) return true;
    this.validation = undefined;
    return false;
  }

  /** Neither frame is ever sent again: a lost one is replaced by a new challenge (§13.3). */
  writeFrames(builder: PacketBuilder, random: RandomSource, now: number): void {
    const { validation } = this;
    if (validation?.repeatAt === Infinity && builder.room >= PATH_FRAME_SIZE) {
      const data = randomBytes(random, PATH_DATA_LENGTH);
      builder.frame(FrameType.PATH_CHALLENGE).bytes(data);
      validation.repeatAt = now + validation.interval * 2 ** validation.challenges.length;
      validation.challenges.push({ data, fullSize: this.allowance >= MIN_DATAGRAM_SIZE });
    }
    while (this.responses !== undefined && builder.room >= PATH_FRAME_SIZE) {
      builder.frame(FrameType.PATH_RESPONSE).bytes(this.responses[0]);
      this.responses = this.responses.length > 1 ? this.responses.slice(1) : undefined;
    }
  }
}
