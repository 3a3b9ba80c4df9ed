import type { CloseReason, DatagramSource, QuicConnection, QuicStream } from '../quic/index.js';

// What the layers above see of HTTP/3. As in QUIC, handlers are never called from inside a method of these
// interfaces, so a handler may call any method. Times are in milliseconds.

/**
 * Names and values in turn, as in Node's `rawHeaders`, one character a byte, without pseudo-header fields.
 *
 * Received fields are valid, their names are in lower case, and `cookie` lines are joined into one. Of fields to send,
 * the caller checks the characters; this layer lowers the names, trims the values and drops connection-specific fields.
 */
export type Fields = readonly string[];

export interface RequestHead {
  readonly method: string;
  /** Absent, like `path`, only in a CONNECT request without `protocol`. */
  readonly scheme?: string | undefined;
  /** When received: `:authority`, or else the `host` field. No `host` field is made up. */
  readonly authority?: string | undefined;
  /** With the query. */
  readonly path?: string | undefined;
  /** Makes a CONNECT request an extended one (RFC 9220). */
  readonly protocol?: string | undefined;
  readonly fields: Fields;
}

/** RFC 9218 §4. */
export interface Priority {
  readonly urgency: number;
  readonly incremental: boolean;
}

/** Why an exchange ended before it was complete. */
export interface Failure {
  /**
   * - `aborted`: by our own `abort`.
   * - `reset`: the peer cancelled it, or ended the stream without a whole head.
   * - `rejected`: the server did not process the request, so it is safe to send again on another connection.
   * - `malformed`: the peer's message, or our own content's length, broke the rules.
   * - `too-large`: the peer's fields exceed `maxFieldSectionSize`.
   * - `timeout`: the head took longer than `headersTimeout`.
   * - `connection`: the connection closed; `H3Connection.quic.closeReason` says why.
   */
  readonly kind: 'aborted' | 'reset' | 'rejected' | 'malformed' | 'too-large' | 'timeout' | 'connection';
  /** The error code on the wire. */
  readonly code: number;
  readonly reason: string;
}

export interface ExchangeHandler {
  /** There is new content to `read`, or the end has arrived. Not repeated for content left unread. */
  onReadable?(): void;
  /** After `write` returned false: all has been copied or dropped, and there is room for more. */
  onWritable?(): void;
  /**
   * The peer wants no more content, but its own message goes on; later writes are dropped. For clients and CONNECT
   * only: any other request fails on the server with `reset`.
   */
  onStopSending?(code: number): void;
  /** The peer has acknowledged our whole message. */
  onFinished?(): void;
  /**
   * The last call. Without a failure, our message was acknowledged (or stopped) and the peer's was read to its end (or
   * `stopReading` was called). With one, both directions have been cancelled.
   */
  onClose?(failure: Failure | undefined): void;
}

export interface ClientExchangeHandler extends ExchangeHandler {
  /** A 1xx response. */
  onInterim?(status: number, fields: string[]): void;
  /** The final response. Content that came with it is announced by an `onReadable` that follows. */
  onResponse(status: number, fields: string[]): void;
}

/** One request and its response. Once it has failed, every method does nothing. */
export interface Exchange {
  /** The stream id. */
  readonly id: number;
  readonly connection: H3Connection;
  /** For its counters and `early`. Reading, writing and the handler belong to this layer. */
  readonly stream: QuicStream;
  readonly head: RequestHead;

  /** The next bytes of content, or null if there are none now. As `QuicStream.read`: reading gives the peer credit. */
  read(): Uint8Array | null;
  /** Whether the peer's message is complete, matches its content-length and has been read. */
  readonly readEnded: boolean;
  /** The peer's trailers, if any, by the time `readEnded` is true. */
  readonly trailers: string[] | undefined;
  /** Drops the rest of the peer's message and asks it to stop, by default with H3_NO_ERROR. Sending goes on. */
  stopReading(code?: number): void;
  /** Sends what has been written before this returns, as far as `QuicConnection.flush` can. `end` does that too. */
  flush(): void;

  /**
   * Sends content, with the contract of `QuicStream.write`. Dropped where a response has none (HEAD, 204, 304).
   * More than the content-length that we declared, or an `end` short of it, fails the exchange as `malformed`.
   */
  write(bytes: Uint8Array): boolean;
  end(trailers?: Fields): void;
  /** Cancels both directions, by default with H3_REQUEST_CANCELLED. `onClose` follows. */
  abort(code?: number): void;
  /** On a server, overrides the client's signals from now on. On a client, sends PRIORITY_UPDATE. */
  setPriority(priority: Priority): void;
}

export interface ServerExchange extends Exchange {
  /** Set it in `onRequest`; if content or the end is there, `onReadable` follows. A later handler should `read`. */
  handler: ExchangeHandler | undefined;
  /** Whether the request is served before the handshake is complete, and so can be a replay (RFC 8470). */
  readonly early: boolean;
  /** Sends an interim (1xx but 101) or the final response. `write` and `end` come only after the final one. */
  respond(status: number, fields: Fields): void;
}

export interface ClientExchange extends Exchange {
  handler: ClientExchangeHandler | undefined;
}

export type Settings = ReadonlyMap<number, number>;

/** A protocol on top of HTTP/3, such as WebTransport. It sees these events before the connection's handler does. */
export interface H3Extension {
  /** The type of the unidirectional streams that it takes. */
  readonly streamType: number;
  /** The first varint of the bidirectional streams that it takes. */
  readonly streamSignal: number;
  /** The connection's error if that signal comes as a later frame's type. Default H3_FRAME_ERROR. */
  readonly misplacedSignalError?: number;
  /** How long a server that is shutting down keeps the connection after its last request has ended, in ms. */
  readonly closeDelay?: number;
  /**
   * The peer opened such a stream, also after GOAWAY; nothing past that first varint has been read. Set the stream's
   * handler and `read`: no `onReadable` follows for what is there. `stopCode` is set if STOP_SENDING came first.
   */
  onStream(stream: QuicStream, stopCode: number | undefined): void;
  /**
   * An HTTP datagram (RFC 9297) for an open extended CONNECT, or for a stream whose head has not been seen yet. It can
   * also be for a stream that is gone: `H3Connection.awaitsRequest` tells.
   */
  onDatagram(streamId: number, payload: Uint8Array): void;
  onSettings?(settings: Settings): void;
  onStreamCredit?(): void;
  onPathChange?(): void;
  onGoaway?(): void;
  /** Server: `shutdown` was called. No GOAWAY is sent until the extension's requests have ended. */
  onShutdown?(): void;
  onClose?(reason: CloseReason): void;
}

export interface H3Handler {
  onHandshakeComplete?(): void;
  onSettings?(settings: Settings): void;
  /** The peer sent its first GOAWAY. On a client, the requests from stream `id` on then fail as `rejected`. */
  onGoaway?(id: number): void;
  /** `activeRequests` fell to 0. */
  onIdle?(): void;
  onPathChange?(): void;
  /** The last call. A response that had arrived whole can still be read after it; other exchanges have closed. */
  onClose?(reason: CloseReason): void;
}

export interface H3ServerHandler extends H3Handler {
  /** A valid request, CONNECT included. Before the handshake is complete: only GET, HEAD, OPTIONS and TRACE. */
  onRequest(exchange: ServerExchange): void;
  /** A request that never reached `onRequest`. It has been answered: 431, 408, or a reset. */
  onBadRequest?(failure: Failure): void;
}

export interface H3ClientHandler extends H3Handler {
  /** `request` may succeed where it returned null. */
  onStreamCredit?(): void;
  onToken?(token: Uint8Array): void;
  onSession?(session: Uint8Array): void;
}

export interface H3Options {
  /** The largest field section taken, counted as in RFC 9114 §4.2.2. Default 16,384. */
  readonly maxFieldSectionSize?: number | undefined;
  /** Server: how long a request's head may take from the opening of its stream; 0 for ever. Default 60,000. */
  readonly headersTimeout?: number | undefined;
  /** Server: the longest that `shutdown` waits for a client to read what it has acknowledged. Default 30,000. */
  readonly lingerTimeout?: number | undefined;
  /** More SETTINGS to send. Extended CONNECT (servers) and HTTP datagrams are always announced. */
  readonly settings?: Settings | undefined;
}

export interface H3Connection {
  /** Its `handler` belongs to this layer, and so does `keepAlive`, which is on while a request is active. */
  readonly quic: QuicConnection;
  /** Set it right after making the connection. */
  extension: H3Extension | undefined;
  /** Undefined until the peer's SETTINGS arrive. Until then, and so in 0-RTT, the defaults apply. */
  readonly peerSettings: Settings | undefined;
  /** Exchanges that have not closed, those with an incomplete head included. */
  readonly activeRequests: number;
  /** Whether either end has sent GOAWAY. */
  readonly goingAway: boolean;
  /** Server: whether `shutdown` has been called. Its GOAWAY may come later. */
  readonly shuttingDown?: boolean;
  /** Server: whether a request with this stream id may yet reach `onRequest`. Always false on a client. */
  awaitsRequest(streamId: number): boolean;

  /** The largest payload that `sendDatagram` takes now; 0 unless the peer has announced HTTP datagrams. */
  maxDatagramSize(streamId: number): number;
  /** As `QuicConnection.sendDatagram`. Also false once the sending side of that exchange is over. */
  sendDatagram(streamId: number, payload: Uint8Array, source?: DatagramSource): boolean;

  /**
   * Sends GOAWAY, and closes with H3_NO_ERROR once no request is active. A server still serves the requests that are
   * on their way, and leaves the closing to a client that may not have read its responses yet.
   */
  shutdown(): void;
  /** Closes at once, by default with H3_NO_ERROR. */
  close(code?: number, reason?: string): void;
}

export interface H3ServerConnection extends H3Connection {
  handler: H3ServerHandler;
  /**
   * Cancels the requests that are still being answered, and closes with H3_NO_ERROR. Responses that were handed over
   * whole get a moment to arrive first, as they do from the kernel when a TCP socket is closed.
   */
  closeLingering(): void;
}

export interface H3ClientConnection extends H3Connection {
  handler: H3ClientHandler;
  /**
   * Sends a request's head; finish it with `end`. Returns null if there is no stream credit (wait for
   * `onStreamCredit`), or the connection is going away or closed. What is sent before the handshake is complete is
   * early data: the caller decides what is safe. An extended CONNECT must wait for `peerSettings` to allow it.
   */
  request(head: RequestHead, handler: ClientExchangeHandler): ClientExchange | null;
}
