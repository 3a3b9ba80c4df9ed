/** What a stream's handler has yet to hear, as bits. They are delivered from the lowest up. */
export const StreamEvent = {
  opened: 1,
  readable: 2,
  reset: 4,
  stopSending: 8,
  writable: 16,
  finished: 32,
  finalSize: 64,
  closed: 128,
} as const;

/** What the sending or the receiving side needs from its stream. `Shared` is what it shares with other streams. */
export interface SideOwner<Shared> {
  readonly id: number;
  readonly isLocal: boolean;
  readonly mayBeSent: boolean;
  readonly set: Shared;
  raise(event: number, mayWait?: boolean): void;
  /** The side has control frames or lost data to send. */
  queueUrgent(): void;
  closeIfOver(): void;
}
