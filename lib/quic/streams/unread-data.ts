import { UNREAD_PRESSURE_SHARE, UNREAD_SHARE_AFTER_SHEDDING } from '../limits.js';

export interface UnreadDataHolder {
  readonly unreadBytes: number;
  /** Closes the connection, and frees what it holds. */
  shed(): void;
}

/** The memory that the connections of one server hold for stream data that the application has not read. */
export class UnreadData {
  total = 0;

  constructor(private readonly limit: number) {}

  /** While this is true, streams go back to their guaranteed windows. */
  get isTight(): boolean {
    return this.total > UNREAD_PRESSURE_SHARE * this.limit;
  }

  /**
   * Credit cannot be taken back (RFC 9000 §4.1), and withholding it from a whole connection would stall the streams
   * that are being read. So past the limit, the connections that hold the most are closed.
   */
  enforceLimit(holders: Iterable<UnreadDataHolder>): void {
    if (this.total <= this.limit) return;
    for (const holder of [...holders].sort((a, b) => b.unreadBytes - a.unreadBytes)) {
      if (this.total <= UNREAD_SHARE_AFTER_SHEDDING * this.limit) return;
      holder.shed();
    }
  }
}
