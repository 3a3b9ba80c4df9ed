import { EMPTY_BYTES } from '../../bytes/index.js';
import { TransportError } from '../errors.js';
import { MAX_CONNECTION_IDS, MAX_RETIRED_CONNECTION_IDS } from '../limits.js';
import { FrameType, RESET_TOKEN_LENGTH } from '../wire/frames.js';
import { afterFate, type Fate, type FrameOwner, type PacketBuilder, type Signal } from '../wire/packet-builder.js';
import type { TransportParameters } from '../wire/transport-parameters.js';
import type { Routes } from './environment.js';

interface LocalId {
  readonly sequence: number;
  readonly bytes: Uint8Array;
  state: Signal;
}

/** NEW_CONNECTION_ID without its id and token, at most. */
const FRAME_OVERHEAD = 11;

/** The connection ids that we have issued (RFC 9000 §5.1.1). */
export class LocalIds implements FrameOwner {
  /** The source id of our long headers. */
  first: Uint8Array = EMPTY_BYTES;
  wantsToSend = false;
  private active: LocalId[] = [];
  private retired: LocalId[] = [];
  private nextSequence = 0;
  private largestSent = 0;

  constructor(
    private readonly host: { readonly peerParameters: Readonly<TransportParameters> },
    private readonly routes: Routes,
  ) {}

  /** From here on, datagrams find the connection. */
  issueFirst(): void {
    this.first = this.issue('acked');
  }

  /** The id of the preferred_address transport parameter, which has sequence number 1. */
  issueForPreferredAddress(): Uint8Array {
    this.largestSent = this.nextSequence;
    return this.issue('acked');
  }

  replenish(): void {
    const wanted = Math.min(MAX_CONNECTION_IDS, this.host.peerParameters.activeConnectionIdLimit);
    while (this.active.length < wanted) this.issue('unsent');
  }

  /** §19.16. It allows an error if a packet retires its own id, but Firefox does that after some changes of path. */
  onRetire(sequence: number): void {
    if (sequence > this.largestSent) {
      throw new TransportError('PROTOCOL_VIOLATION', 'a connection id was retired that was never issued');
    }
    const id = this.active.find((candidate) => candidate.sequence === sequence);
    if (id === undefined) return;
    this.active = this.active.filter((other) => other !== id);
    if (this.retired.push(id) > MAX_RETIRED_CONNECTION_IDS) this.routes.withdraw(this.retired.splice(0, 1)[0].bytes);
    this.replenish();
  }

  writeFrames(builder: PacketBuilder): void {
    if (!this.wantsToSend) return;
    for (const id of this.active) {
      if (id.state !== 'unsent') continue;
      if (builder.room < FRAME_OVERHEAD + id.bytes.length + RESET_TOKEN_LENGTH) return;
      builder.frame(FrameType.NEW_CONNECTION_ID).varint(id.sequence).varint(0);
      builder.uint8(id.bytes.length).bytes(id.bytes).bytes(this.routes.resetTokenFor(id.bytes));
      builder.note(this, FrameType.NEW_CONNECTION_ID, id.sequence);
      id.state = 'sent';
      this.largestSent = Math.max(this.largestSent, id.sequence);
    }
    this.wantsToSend = false;
  }

  onFrameFate(fate: Fate, _type: number, sequence: number): void {
    const id = this.active.find((candidate) => candidate.sequence === sequence);
    if (id === undefined) return;
    id.state = afterFate(id.state, fate);
    if (id.state === 'unsent') this.wantsToSend = true;
  }

  withdrawAll(): void {
    for (const id of [...this.active, ...this.retired]) this.routes.withdraw(id.bytes);
    this.active = [];
    this.retired = [];
  }

  private issue(state: Signal): Uint8Array {
    const bytes = this.routes.issue();
    this.active.push({ sequence: this.nextSequence++, bytes, state });
    if (state === 'unsent') this.wantsToSend = true;
    return bytes;
  }
}
