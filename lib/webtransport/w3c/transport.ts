import type { WebTransportConnectionStats, WebTransportReliabilityMode } from './types.js';

// What the W3C-shaped objects stand on. Stream error codes are the application's, from 0 to 2^32 - 1; null stands for
// a peer that gave none. Handlers may be called from inside these methods only where that is said.

/** One stream of a session. Its state is kept here, so that it can wait for the application at no cost. */
export interface TransportStream {
  readonly bidirectional: boolean;

  /** Called when there is more to `read`, or `readEnded` or `resetCode` has changed. */
  onReadChange: (() => void) | undefined;
  /**
   * The next bytes, at most `maxLength`, in a buffer of their own: a byte stream takes it over. Reading gives the peer
   * credit. Null if there are none now, which tells the transport that a read waits for this stream.
   */
  read(maxLength: number): Uint8Array | null;
  /** Whether the end has arrived and all before it has been read. */
  readonly readEnded: boolean;
  /** Set once the peer has reset its side, and the part that it declared reliable has been read. */
  readonly resetCode: number | null | undefined;
  readonly bytesRead: number;
  readonly bytesReceived: number;
  stopSending(code: number): void;

  /** Called when `writeBlocked`, `writeFinished` or `stopCode` has changed. May be called from inside `end`. */
  onWriteChange: (() => void) | undefined;
  /** Never called while `writeBlocked`, nor with no bytes. `bytes` stay unchanged for as long as it blocks. */
  write(bytes: Uint8Array): void;
  readonly writeBlocked: boolean;
  /** How many more bytes the peer's flow control admits now. */
  readonly sendCredit: number;
  end(): void;
  /** Whether all data and the end have been delivered. */
  readonly writeFinished: boolean;
  /** Set once the peer has asked us to stop. The transport resets the sending side by itself. */
  readonly stopCode: number | null | undefined;
  /** Also called after `end`, while blocked, and on a stream that has no sending side or is done with it. */
  reset(code: number): void;
  /** The first `size` bytes should survive a later reset. */
  commit(size: number): void;
  /** Groups, compared by identity, share the bandwidth. Within one, the highest order goes first. Default null, 0. */
  setPriority(group: object | null, order: number): void;
  readonly bytesSent: number;
  readonly bytesAcknowledged: number;
}

/** An established session. No method is called once it has ended. */
export interface SessionTransport {
  readonly protocol: string;
  readonly reliability: WebTransportReliabilityMode;
  /** Null while the peer allows no more streams: `onStreamCredit` follows. */
  openStream(bidirectional: boolean): TransportStream | null;
  readonly maxDatagramSize: number;
  /**
   * Queues a copy of at most `maxDatagramSize` bytes, for at most `maxAge` milliseconds. False if the queue is full.
   * After true, `onDatagramFate` is called, maybe from inside this method. After false, `onDatagramRoom` follows,
   * unless the fate of an earlier datagram does.
   */
  sendDatagram(bytes: Uint8Array, maxAge: number): boolean;
  /** Ends the session and all of its streams. `reason` is at most 1,024 bytes of UTF-8. */
  close(code: number, reason: Uint8Array): void;
  /** Also called from inside the handler's `onClose` and `onError`. */
  stats(): Omit<WebTransportConnectionStats, 'datagrams'>;
  /** Asks the peer to end the session soon. */
  drain?(): void;
  /** `label` and `context` have at most 255 bytes. */
  exportKeyingMaterial?(label: Uint8Array, context: Uint8Array, length: number): Uint8Array;
}

/** Each queued datagram is `sent`, `expired` or `dropped`; `lost` may follow `sent`. */
export type DatagramFate = 'sent' | 'lost' | 'expired' | 'dropped';

/** How a transport reports to its session. Calls after the session's end are ignored. */
export interface SessionHandler {
  onReady(transport: SessionTransport, responseHeaders?: [string, string][]): void;
  onStream(stream: TransportStream): void;
  onStreamCredit(): void;
  /** `bytes` need stay valid only during the call. */
  onDatagram(bytes: Uint8Array): void;
  onDatagramFate(fate: DatagramFate): void;
  onDatagramRoom(): void;
  /** Either end wants the session to end soon. */
  onDraining(): void;
  /** The session ended cleanly. */
  onClose(closeCode: number, reason: string): void;
  /** The session failed, or could not be established. `code` becomes the error's `cause.code`, unless `cause` is given. */
  onError(code: string, message: string, cause?: unknown): void;
}

/** Establishes one session. */
export interface SessionConnector {
  /** Called once, by the session's constructor. May call the handler at once. */
  connect(handler: SessionHandler): void;
  /** The application closed the session before `onReady`. */
  abort?(): void;
  /** Resolves in a later task of the event loop: the specification's "queue a network task". */
  readonly nextTask: () => Promise<void>;
  /** A monotonic clock, in milliseconds. */
  now(): number;
}
