import type { TlsSession } from '../tls13/index.js';

// What the layers above see of a connection. Handlers are never called from inside a method of these interfaces, nor
// in the middle of a packet, so a handler may call any method. Times are in milliseconds.

export interface SocketAddress {
  readonly address: string;
  readonly port: number;
}

/** Groups share bandwidth equally, however many streams each has. Made by `QuicConnection.createSendGroup`. */
export interface SendGroup {
  readonly isSendGroup: true;
}

export interface StreamPriority {
  /** The lowest goes first: 0 to 7 as in RFC 9218, or -1 for control streams. Default 3. */
  readonly urgency: number;
  /** Among equals, incremental streams take turns and the others go one by one, oldest first. Default true. */
  readonly incremental: boolean;
  /** Groups of one urgency take turns. Streams without one form a group together. */
  readonly group?: SendGroup | undefined;
  /** Within a group, the highest goes first. Default 0. */
  readonly order?: number;
}

export interface StreamHandler {
  /** There is new data to `read`, or the end has arrived. Not repeated for data left unread. */
  onReadable?(stream: QuicStream): void;
  /** The peer reset its side. Comes once the part that it declared reliable has been read; the rest is dropped. */
  onReset?(stream: QuicStream, code: number): void;
  /** After `stopSending`: the peer has now told the stream's `finalSize`. */
  onFinalSize?(stream: QuicStream): void;
  /** The peer wants no more. Our side has been reset with the same code, unless all of it was acknowledged. */
  onStopSending?(stream: QuicStream, code: number): void;
  /** After `write` returned false: all that was written has been copied, and there is room for more. */
  onWritable?(stream: QuicStream): void;
  /** The peer has acknowledged all data and the end. */
  onFinished?(stream: QuicStream): void;
  /** The last call: both directions are over, or the connection closed first, which `reason` then describes. */
  onClose?(stream: QuicStream, reason: CloseReason | undefined): void;
}

export interface QuicStream {
  readonly id: number;
  readonly bidirectional: boolean;
  /** Whether the peer sent any of it as 0-RTT data, which can be a replay. */
  readonly early: boolean;
  /** May be replaced at any time. A new handler should `read`: earlier events are not repeated. */
  handler: StreamHandler | undefined;

  /**
   * The next bytes, at most `maxLength`, or null if there are none now. The caller may keep them, but they are a
   * view: the memory around them is not the caller's. Reading is what gives the peer more credit.
   */
  read(maxLength?: number): Uint8Array | null;
  /** Whether the end has arrived and all before it has been read. Check it when `read` returns null. */
  readonly readEnded: boolean;
  readonly bytesRead: number;
  /** The length of the gapless prefix that has arrived. */
  readonly bytesReceived: number;
  /** The stream's length, once the peer's FIN or reset has told it. */
  readonly finalSize: number | undefined;
  /** Drops what is unread and all that follows, and asks the peer to stop. Does nothing once reading is over. */
  stopSending(code: number): void;

  /**
   * Queues `bytes`. After true they have been copied. After false the caller should wait for `onWritable`, and must
   * not change `bytes` until then. Once the sending side is ended, reset or closed, writes are ignored.
   */
  write(bytes: Uint8Array): boolean;
  end(): void;
  /**
   * Gives up sending, also after `end`. The first `reliableSize` bytes still arrive if the peer supports
   * RESET_STREAM_AT. Does nothing once sending is over.
   */
  reset(code: number, reliableSize?: number): void;
  /** The first `size` bytes survive any later reset, also one caused by STOP_SENDING, if the peer supports that. */
  setReliableSize(size: number): void;
  setPriority(priority: StreamPriority): void;
  /** How many more bytes could be written and sent within the peer's present flow control limits. */
  readonly sendCredit: number;
  /** Like `sendCredit`, but within this stream's own limit alone. After 0, `onWritable` comes once that has risen. */
  awaitStreamCredit(): number;
  readonly bytesWritten: number;
  readonly bytesSent: number;
  /** The length of the gapless prefix that the peer has acknowledged. */
  readonly bytesAcknowledged: number;
}

export interface CloseReason {
  readonly kind:
    | 'application'
    | 'transport'
    | 'idle-timeout'
    | 'handshake-timeout'
    | 'stateless-reset'
    | 'version-negotiation';
  /** Whether the peer ended the connection. */
  readonly remote: boolean;
  /** The application's or the transport's error code; 0 for the other kinds. */
  readonly code: number;
  readonly reason: string;
  /** The local error behind it, such as a certificate's. */
  readonly cause?: unknown;
}

export interface ConnectionHandler {
  onHandshakeComplete?(): void;
  /** The peer opened a stream. Set its handler here; its first `onReadable` follows. Ids come in order. */
  onStream?(stream: QuicStream): void;
  /** The peer raised a stream limit, or its first limits became known. */
  onStreamCredit?(): void;
  /** The caller may keep `bytes`. */
  onDatagram?(bytes: Uint8Array): void;
  /** Client: opaque, versioned state for `ConnectOptions.token`. */
  onToken?(token: Uint8Array): void;
  /** Client: a TLS session to resume. */
  onSession?(session: Uint8Array): void;
  /** The peer's address, or `maxDatagramSize`, changed. */
  onPathChange?(): void;
  /** The last call, after every stream's `onClose`. */
  onClose?(reason: CloseReason): void;
}

/** `sent` comes when a datagram leaves the queue in a packet, and `lost` may follow it. */
export type DatagramFate = 'sent' | 'lost' | 'expired' | 'dropped';

/** The sender of some datagrams, such as one session. */
export interface DatagramSource {
  /** How long a datagram may wait in the queue. Read when it is queued. */
  readonly maxAge: number;
  onDatagramFate(fate: DatagramFate): void;
}

export interface ConnectionStats {
  readonly bytesSent: number;
  /** @internal The data of streams and datagrams in `bytesSent`, each byte counted once. */
  readonly payloadSent: number;
  /** @internal */
  readonly payloadAcknowledged: number;
  readonly packetsSent: number;
  readonly bytesReceived: number;
  readonly packetsReceived: number;
  readonly bytesLost: number;
  readonly packetsLost: number;
  readonly smoothedRtt: number;
  readonly rttVariation: number;
  readonly minRtt: number;
  readonly congestionWindow: number;
  readonly bytesInFlight: number;
  /** Bytes per second. */
  readonly estimatedSendRate: number;
  /** The largest UDP payload known to pass. */
  readonly pathMtu: number;
  readonly keyUpdates: number;
  /** Whether the handshake went through a Retry. */
  readonly retried: boolean;
}

export interface Timer {
  cancel(): void;
}

export interface QuicConnection {
  readonly isServer: boolean;
  handler: ConnectionHandler | undefined;
  readonly tls: TlsSession;
  readonly version: number;
  readonly remote: SocketAddress;
  readonly local: SocketAddress;
  /** Until this is true, a server has only 0-RTT data from its peer, and a client sends only that. */
  readonly handshakeComplete: boolean;
  /** Set as soon as the connection starts to close. From then on, methods that would send do nothing. */
  readonly closeReason: CloseReason | undefined;
  readonly peerSupportsReliableReset: boolean;
  /** When the last packet of any kind was sent. */
  readonly lastSentAt: number;
  /** While true, PINGs keep the connection from timing out. */
  keepAlive: boolean;

  /**
   * Returns null while the peer allows no more streams: wait for `onStreamCredit`. A client that resumes with early
   * data can open streams at once; if the server refuses the early data, it is sent again after the handshake.
   */
  openStream(bidirectional: boolean): QuicStream | null;
  createSendGroup(): SendGroup;

  /** The most that `sendDatagram` takes now, prefix included; 0 if the peer takes no datagrams. */
  readonly maxDatagramSize: number;
  /**
   * Queues a copy of `prefix` and `bytes` as one datagram. Returns false, and tells `source` nothing, if it is too
   * large, the queue is full or the connection is closed.
   */
  sendDatagram(bytes: Uint8Array, prefix?: Uint8Array, source?: DatagramSource): boolean;

  /**
   * Sends what is ready before it returns, in case the caller goes on to block the event loop. Congestion control still
   * applies, and with many streams open, or very many calls, the sending is left to the end of the turn.
   */
  flush(): void;
  /** Closes at once with an application error code. Data not yet acknowledged is given up. */
  close(code: number, reason?: string): void;
  /** The network says that the peer's port is closed. Anyone can forge that, so the peer gets a moment to answer. */
  onUnreachable(): void;
  /** Starts a key update as soon as RFC 9001 §6.1 allows one. */
  updateKeys(): void;
  /** Client: moves to another local socket. Returns false if the peer forbids it or has left no connection id. */
  migrate(local: SocketAddress): boolean;
  stats(): ConnectionStats;

  /** The endpoint's clock. */
  now(): number;
  /** Calls back once, on the endpoint's clock. Closing the connection cancels it. */
  setTimer(delay: number, callback: () => void): Timer;
}
