export declare class TicketKeys {
  /** The first secret seals and all open; each has at least 16 bytes. `lifetime` is in seconds. */
  constructor(secrets: readonly Uint8Array[], lifetime?: number);
  setSecrets(secrets: readonly Uint8Array[]): void;
}
