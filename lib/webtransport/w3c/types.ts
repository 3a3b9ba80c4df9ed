// The dictionaries and enumerations of the W3C WebTransport specification, and the interfaces of its streams.

export type BufferSource = ArrayBufferView | ArrayBuffer;
export type WebTransportReliabilityMode = 'pending' | 'reliable-only' | 'supports-unreliable';
export type WebTransportCongestionControl = 'default' | 'throughput' | 'low-latency';
export type WebTransportErrorSource = 'stream' | 'session';

export interface WebTransportErrorOptions {
  /** Default `'stream'`. */
  source?: WebTransportErrorSource;
  streamErrorCode?: number | null;
}

export interface WebTransportCloseInfo {
  /** Default 0. */
  closeCode?: number;
  /** Cut to 1,024 bytes of UTF-8. */
  reason?: string;
}

export interface WebTransportHash {
  algorithm?: string;
  value?: BufferSource;
}

export interface WebTransportOptions {
  allowPooling?: boolean;
  requireUnreliable?: boolean;
  headers?: ConstructorParameters<typeof Headers>[0];
  serverCertificateHashes?: WebTransportHash[];
  congestionControl?: WebTransportCongestionControl;
  anticipatedConcurrentIncomingUnidirectionalStreams?: number | null;
  anticipatedConcurrentIncomingBidirectionalStreams?: number | null;
  protocols?: string[];
  datagramsReadableType?: 'bytes';
}

export interface WebTransportSendGroup {
  /** The sum over the group's streams, finished ones included. */
  getStats(): Promise<WebTransportSendStreamStats>;
}

export interface WebTransportSendOptions {
  sendGroup?: WebTransportSendGroup | null;
  /** Within a group, the highest is sent first. Default 0. */
  sendOrder?: number;
}

export interface WebTransportSendStreamOptions extends WebTransportSendOptions {
  /** Whether to wait, rather than fail with a `QuotaExceededError`, while the peer allows no more streams. */
  waitUntilAvailable?: boolean;
}

export interface WebTransportSendStreamStats {
  bytesWritten: number;
  bytesSent: number;
  bytesAcknowledged: number;
}

export interface WebTransportReceiveStreamStats {
  bytesReceived: number;
  bytesRead: number;
}

/** The sending side of a stream. `close` resolves once the peer has all of the data. */
export interface WebTransportSendStream extends WritableStream<BufferSource> {
  sendGroup: WebTransportSendGroup | null;
  /** Within a group, the highest is sent first. */
  sendOrder: number;
  getStats(): Promise<WebTransportSendStreamStats>;
  getWriter(): WebTransportWriter;
}

export interface WebTransportWriter extends WritableStreamDefaultWriter<BufferSource> {
  /** Like `write`, but rejects with an `AbortError`, having sent nothing, if flow control would hold a part back. */
  atomicWrite(chunk?: BufferSource): Promise<void>;
  /** What has been written so far reaches the peer even if the stream is aborted, where the peer supports that. */
  commit(): void;
}

/** The receiving side of a stream: a readable byte stream, so BYOB readers work too. */
export interface WebTransportReceiveStream extends ReadableStream<Uint8Array<ArrayBuffer>> {
  getStats(): Promise<WebTransportReceiveStreamStats>;
}

export interface WebTransportBidirectionalStream {
  readonly readable: WebTransportReceiveStream;
  readonly writable: WebTransportSendStream;
}

/** Each chunk is one datagram. */
export interface WebTransportDatagramsWritable extends WritableStream<BufferSource> {
  sendGroup: WebTransportSendGroup | null;
  sendOrder: number;
}

export interface WebTransportDatagramStats {
  droppedIncoming: number;
  expiredIncoming: number;
  expiredOutgoing: number;
  lostOutgoing: number;
}

/** What a transport cannot know is absent. Times are in milliseconds. */
export interface WebTransportConnectionStats {
  /** The data of streams and datagrams, without framing and retransmissions, which are in `bytesSentOverhead`. */
  bytesSent?: number;
  bytesSentOverhead?: number;
  bytesAcknowledged?: number;
  packetsSent?: number;
  bytesLost?: number;
  packetsLost?: number;
  bytesReceived?: number;
  packetsReceived?: number;
  smoothedRtt?: number;
  rttVariation?: number;
  minRtt?: number;
  datagrams: WebTransportDatagramStats;
  /** In bits per second. */
  estimatedSendRate: number | null;
  atSendCapacity: boolean;
}
