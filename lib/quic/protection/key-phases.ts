import type { AeadName } from '../../crypto/index.js';
import { TransportError } from '../errors.js';
import { KEY_PHASE_BIT, type PacketHeader } from '../wire/header.js';
import type { PacketKeys } from './packet-keys.js';

/** Packets that one key may seal, and forgeries that a connection may see (RFC 9001 §6.6). */
export const AEAD_LIMITS: Record<AeadName, { confidentiality: number; integrity: number }> = {
  'aes-128-gcm': { confidentiality: 2 ** 23, integrity: 2 ** 52 },
  'aes-256-gcm': { confidentiality: 2 ** 23, integrity: 2 ** 52 },
  'chacha20-poly1305': { confidentiality: 2 ** 62, integrity: 2 ** 36 },
};

/** Packets left under a key for CONNECTION_CLOSE, once it is used up. */
const CLOSING_RESERVE = 32;

export interface KeyPhaseHost {
  readonly probeTimeout: number;
}

/** The 1-RTT keys and their updates (RFC 9001 §6). */
export class KeyPhases {
  /** The Key Phase bit of the current keys, in its place in the first byte. */
  phase = 0;
  updates = 0;
  updateRequested = false;
  write: PacketKeys | undefined = undefined;
  read: PacketKeys | undefined = undefined;
  /** Made ahead of need, so that timing does not show whether a forged Key Phase bit was right (§6.3). */
  private nextRead: PacketKeys | undefined = undefined;
  private previousRead: PacketKeys | undefined = undefined;
  private previousExpiresAt = Infinity;
  private lowestReceived = Infinity;
  private highestReceived = -1;
  private firstSent = Infinity;
  private sealed = 0;
  private ackSent = true;

  constructor(private readonly host: KeyPhaseHost) {}

  installRead(keys: PacketKeys): void {
    this.read = keys;
    this.nextRead = keys.next();
  }

  open(number: number, header: PacketHeader, now: number): Uint8Array | null {
    this.expirePrevious(now);
    if ((header.datagram[header.start] & KEY_PHASE_BIT) !== this.phase) {
      // A packet from before the update has a lower number than any from after it (§6.5).
      if (this.previousRead !== undefined && number < this.lowestReceived)
        return this.previousRead.open(number, header);
      return this.openUpdate(number, header, now);
    }
    const payload = this.read?.open(number, header) ?? null;
    if (payload !== null) this.noteReceived(number, now);
    return payload;
  }

  /** Before each packet: updates the keys if that is wanted and allowed. */
  prepareToSend(handshakeConfirmed: boolean, largestAcked: number, now: number): void {
    if (this.write === undefined) return;
    const limit = AEAD_LIMITS[this.write.suite.aead].confidentiality;
    if (!this.updateRequested && this.sealed < limit / 2) return;
    this.expirePrevious(now);
    // §6.1, and §6.5: the peer needs three probe timeouts to get ready for another update.
    const allowed = this.updates === 0 || (largestAcked >= this.firstSent && this.previousRead === undefined);
    if (handshakeConfirmed && allowed) this.rotate();
    else if (this.sealed >= limit - CLOSING_RESERVE) {
      throw new TransportError('AEAD_LIMIT_REACHED', 'the keys are used up and cannot be updated');
    }
  }

  onPacketSealed(number: number, hasAck: boolean): void {
    if (this.sealed++ === 0) this.firstSent = number;
    if (hasAck) this.ackSent = true;
  }

  private openUpdate(number: number, header: PacketHeader, now: number): Uint8Array | null {
    const payload = this.nextRead?.open(number, header) ?? null;
    if (payload === null) return null;
    // §6.2 and §6.4
    if (!this.ackSent)
      throw new TransportError('KEY_UPDATE_ERROR', 'a key update came before the last was acknowledged');
    if (number < this.highestReceived)
      throw new TransportError('KEY_UPDATE_ERROR', 'newer keys protect an older packet');
    this.rotate();
    this.ackSent = false;
    this.noteReceived(number, now);
    return payload;
  }

  private noteReceived(number: number, now: number): void {
    if (this.lowestReceived === Infinity) this.previousExpiresAt = now + 3 * this.host.probeTimeout;
    this.lowestReceived = Math.min(this.lowestReceived, number);
    this.highestReceived = Math.max(this.highestReceived, number);
  }

  private expirePrevious(now: number): void {
    if (now >= this.previousExpiresAt) this.previousRead = undefined;
  }

  private rotate(): void {
    this.previousRead = this.read;
    this.read = this.nextRead;
    this.nextRead = this.read?.next();
    this.write = this.write?.next();
    this.phase ^= KEY_PHASE_BIT;
    this.updates++;
    this.updateRequested = false;
    this.previousExpiresAt = this.lowestReceived = this.firstSent = Infinity;
    this.sealed = 0;
  }
}
