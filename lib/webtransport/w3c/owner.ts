/** What a stream or a send group knows of its session. */
export interface Owner {
  /** One function for each open Web stream, which errors it when the session ends. */
  readonly members: Set<(error: unknown) => void>;
  nextTask(): Promise<void>;
  /** A chunk as it is now, in memory that nobody changes before `afterWrite`. */
  copy(bytes: Uint8Array): Uint8Array;
  /** The last thing that a write waits for. The transport is done with `copy`, if the write had one. */
  afterWrite?(copy?: Uint8Array): Promise<void> | undefined;
}
