/** What a stream or a send group knows of its session. */
export interface Owner {
  /** One function for each open Web stream, which errors it when the session ends. */
  readonly members: Set<(error: unknown) => void>;
}
