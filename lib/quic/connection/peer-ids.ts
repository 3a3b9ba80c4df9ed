import { copyBytes, equalBytes, RangeSet } from '../../bytes/index.js';
import { TransportError } from '../errors.js';
import { MAX_CONNECTION_IDS, MAX_RETIRING_CONNECTION_IDS } from '../limits.js';
import { FrameType } from '../wire/frames.js';
import { Fate, type FrameOwner, type PacketBuilder } from '../wire/packet-builder.js';
import type { Routes } from './environment.js';

export interface PeerId {
  readonly sequence: number;
  bytes: Uint8Array;
  resetToken: Uint8Array | undefined;
  state: 'spare' | 'used' | 'retired';
}

/** The connection ids that the peer has issued (RFC 9000 §5.1.2). */
export class PeerIds implements FrameOwner {
  /** The destination id of our long headers. A client changes it on the server's first answer (§7.2). */
  readonly first: PeerId;
  wantsToSend = false;
  private active: PeerId[];
  private retirePriorTo = 0;
  /** Sequence numbers already received, so that a late copy of a frame does not bring a retired id back. */
  private readonly seen = new RangeSet();
  private retiring: { readonly sequence: number; unsent: boolean }[] = [];

  constructor(
    private readonly routes: Routes,
    first: Uint8Array,
  ) {
    this.first = { sequence: 0, bytes: first, resetToken: undefined, state: 'used' };
    this.active = [this.first];
    this.seen.add(0, 1);
  }

  setFirstResetToken(token: Uint8Array): void {
    this.first.resetToken = token;
    this.routes.watchResetToken(token);
  }

  /** An id not used before, if the peer has left one. An empty id links nothing, so it serves every path. */
  take(): PeerId | undefined {
    if (this.first.bytes.length === 0) return this.first;
    const id = this.active.find((candidate) => candidate.state === 'spare');
    if (id === undefined) return undefined;
    id.state = 'used';
    // §10.3.1: only the tokens of ids in use count.
    if (id.resetToken !== undefined) this.routes.watchResetToken(id.resetToken);
    return id;
  }

  retire(id: PeerId): void {
    if (id.bytes.length === 0 || id.state === 'retired') return;
    this.unwatch(id);
    id.state = 'retired';
    this.active = this.active.filter((other) => other !== id);
    if (this.retiring.push({ sequence: id.sequence, unsent: true }) > MAX_RETIRING_CONNECTION_IDS) {
      throw new TransportError('CONNECTION_ID_LIMIT_ERROR', 'too many retirements are unacknowledged');
    }
    this.wantsToSend = true;
  }

  /** §19.15 */
  onNewId(sequence: number, retirePriorTo: number, bytes: Uint8Array, resetToken: Uint8Array): void {
    if (this.first.bytes.length === 0) {
      throw new TransportError('PROTOCOL_VIOLATION', 'NEW_CONNECTION_ID from a peer that uses an empty id');
    }
    if (this.active.some((id) => (id.sequence === sequence) !== equalBytes(id.bytes, bytes))) {
      throw new TransportError('PROTOCOL_VIOLATION', 'a connection id or its sequence number was issued twice');
    }
    if (!this.seen.has(sequence)) {
      this.seen.add(sequence, sequence + 1);
      this.active.push({ sequence, bytes: copyBytes(bytes), resetToken: copyBytes(resetToken), state: 'spare' });
    }
    this.retirePriorTo = Math.max(this.retirePriorTo, retirePriorTo);
    for (const id of this.active) if (id.sequence < this.retirePriorTo) this.retire(id);
    if (this.active.length > MAX_CONNECTION_IDS || this.seen.size > MAX_RETIRING_CONNECTION_IDS) {
      throw new TransportError('CONNECTION_ID_LIMIT_ERROR', 'more connection ids than the limit');
    }
  }

  writeFrames(builder: PacketBuilder): void {
    if (!this.wantsToSend) return;
    for (const entry of this.retiring) {
      if (entry.unsent && !builder.integerFrame(this, FrameType.RETIRE_CONNECTION_ID, entry.sequence)) return;
      entry.unsent = false;
    }
    this.wantsToSend = false;
  }

  onFrameFate(fate: Fate, _type: number, sequence: number): void {
    const entry = this.retiring.find((candidate) => candidate.sequence === sequence);
    if (entry === undefined) return;
    if (fate === Fate.acked) this.retiring = this.retiring.filter((other) => other !== entry);
    else entry.unsent = this.wantsToSend = true;
  }

  unwatchAll(): void {
    for (const id of this.active) this.unwatch(id);
  }

  private unwatch(id: PeerId): void {
    if (id.state === 'used' && id.resetToken !== undefined) this.routes.unwatchResetToken(id.resetToken);
  }
}
