/**
 * - `ordered`: every message, in order.
 * - `unordered`: every message, each as soon as it is complete.
 * - `unreliable`: sent once; may be lost or overtaken.
 * - `latest`: sent once; never an older message after a newer one.
 * - `timed`: sent again until `maxAge` has passed, then given up.
 * - `grouped`: a key message starts a group; of each group a gapless prefix arrives, and never after a newer group.
 */
export type Delivery = 'ordered' | 'unordered' | 'unreliable' | 'latest' | 'timed' | 'grouped';

/** Turns values into text or bytes, and back. */
export interface Codec<T> {
  /** If given, both ends must give the same. */
  readonly name?: string;
  encode(value: T): string | ArrayBuffer | ArrayBufferView;
  /** Gets text or bytes, as `encode` made them. Throw to refuse a message: that closes the session. */
  decode(data: Data): T;
}

/** Both ends must agree on `delivery`, `codec` and `compress`. The rest is each end's own. */
export interface ChannelOptions {
  readonly delivery: Delivery;
  readonly codec?: 'json' | Codec<unknown>;
  /** Deflates each message that gains by it. Only for `ordered` and `unordered`. Default false. */
  readonly compress?: boolean;
  /** When the path is full, a higher priority goes first. An integer; default 0. */
  readonly priority?: number;
  /** The most that this end sends. Default: no cap. */
  readonly maxBytesPerSecond?: number;
  /** In bytes, after the codec and without compression. Default 1 MiB; 64 KiB for `unreliable` and `latest`. */
  readonly maxMessageSize?: number;
  /**
   * How many bytes may wait to be sent. Past it, a reliable channel closes the session and the others drop messages.
   * Default 16 MiB if reliable, else 2 MiB.
   */
  readonly maxBufferedAmount?: number;
  /**
   * Milliseconds after which a `timed` message, an `unreliable` one that still waits, or a group that a newer one has
   * followed, is given up. Default 1,000.
   */
  readonly maxAge?: number;
}

export type Layout = Readonly<Record<string, ChannelOptions>>;

export interface ChannelStats {
  /** The session's smoothed round trip in milliseconds; null until the first is measured. */
  readonly rtt: number | null;
  /** The share of the session's datagrams, from 0 to 1, lost of late on the way to the peer. */
  readonly sendLoss: number;
  /** The same, on the way here. */
  readonly receiveLoss: number;
  /** This channel's bytes per second, over about the last second. */
  readonly sendRate: number;
  readonly receiveRate: number;
  /** This channel's messages that were given up unsent, or if `timed`, unacknowledged. */
  readonly dropped: number;
}

export interface ChannelError extends Error {
  readonly code:
    | 'ERR_CHANNEL_PROTOCOL'
    | 'ERR_CHANNEL_LAYOUT'
    | 'ERR_CHANNEL_MESSAGE_SIZE'
    | 'ERR_CHANNEL_CODEC'
    | 'ERR_CHANNEL_OVERFLOW';
  /** The channel at fault, if it is one. */
  readonly channel: string | undefined;
}

export interface SendOptions {
  /** On a `grouped` channel, starts a group. */
  readonly key?: boolean | undefined;
}

export interface MessageInfo {
  /** Whether the message is the first of a group. */
  readonly key: boolean;
}

type Data = string | Uint8Array<ArrayBuffer>;

/** `Channel` is one without a codec, and `Channel<T>` one whose codec is for `T`. */
export interface Channel<
  Received = Data,
  Sent = Data extends Received ? Received | ArrayBuffer | ArrayBufferView : Received,
> {
  readonly name: string;
  /** Resolves once the peer's layout is known to match. There is no need to wait for it before sending. */
  readonly ready: Promise<void>;
  /** Resolves when the session closes cleanly; rejects with a `ChannelError`, or with the session's own error. */
  readonly closed: Promise<void>;
  /** Bytes that `send` has taken and the session has not. */
  readonly bufferedAmount: number;
  /** Messages that arrive before this is set wait for it. */
  onmessage: ((message: Received, info: MessageInfo) => void) | null;
  /** Gets the error that `closed` rejects with. */
  onerror: ((error: Error) => void) | null;
  /** Queues a copy. Returns false if the message was dropped or the session is closed. */
  send(message: Sent, options?: SendOptions): boolean;
  /** Resolves when `bufferedAmount` is at most `threshold` (default 0), or the session has closed. */
  drain(threshold?: number): Promise<void>;
  getStats(): ChannelStats;
}

/** The type of a channel with these options. */
export type ChannelOf<Options> = Options extends { readonly codec: Codec<infer T> }
  ? Channel<T, T>
  : Options extends { readonly codec: 'json' }
    ? Channel<unknown>
    : Channel;

export type Channels<L extends Layout> = { readonly [Name in keyof L]: ChannelOf<L[Name]> };

/** What channels need of a `WebTransport`: a browser's, Quillon's or any other. */
export interface ChannelSession {
  readonly ready: Promise<unknown>;
  readonly closed: Promise<{ readonly closeCode?: number; readonly reason?: string }>;
  readonly incomingUnidirectionalStreams: ReadableStream;
  readonly datagrams: {
    readonly readable: ReadableStream;
    readonly writable?: WritableStream;
    readonly maxDatagramSize: number;
    createWritable?(): WritableStream;
  };
  createUnidirectionalStream(options?: { sendOrder?: number; waitUntilAvailable?: boolean }): Promise<WritableStream>;
  close(closeInfo?: { closeCode?: number; reason?: string }): void;
}
