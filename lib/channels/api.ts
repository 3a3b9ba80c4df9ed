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

/** Both ends must agree on `delivery`, `codec`, `compress` and `keyBy`. The rest is each end's own. */
export interface ChannelOptions {
  readonly delivery: Delivery;
  readonly codec?: 'json' | Codec<unknown>;
  /** Deflates each message that gains by it. Only for `ordered` and `unordered`. Default false. */
  readonly compress?: boolean;
  /**
   * Only for `latest`. The property of each message that holds its key: a number, or a string of up to 256 characters.
   * A message then replaces and outdates only those with the same key.
   */
  readonly keyBy?: string | number;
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

/** Options as TypeScript sees them in a plain `const`, where it widens `'ordered'` and `'json'` to `string`. */
export interface LooseOptions extends Omit<ChannelOptions, 'delivery' | 'codec'> {
  readonly delivery: Delivery | (string & {});
  readonly codec?: ChannelOptions['codec'] | (string & {});
}

export type LooseLayout = Readonly<Record<string, LooseOptions>>;

/** What loose options must also be: wherever their text is still known, it is spelled right. */
type Spelled<Options> = {
  readonly [Name in keyof Options]: Name extends 'delivery' | 'codec'
    ? string extends Options[Name]
      ? unknown
      : ChannelOptions[Name]
    : unknown;
};

export type CheckedOptions<Options> = Options & (ChannelOptions | Spelled<Options>);
export type CheckedLayout<L> = L & (Layout | { readonly [Name in keyof L]: Spelled<L[Name]> });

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
  : Options extends { readonly codec: string }
    ? Channel<unknown>
    : Channel;

export type Channels<L extends LooseLayout> = { readonly [Name in keyof L]: ChannelOf<L[Name]> };

export interface CloseInfo {
  readonly closeCode?: number;
  readonly reason?: string;
}

/** What channels need of a `WebTransport`: a browser's, Quillon's or any other. */
export interface ChannelSession {
  readonly ready: Promise<unknown>;
  readonly closed: Promise<CloseInfo>;
  readonly draining?: Promise<unknown>;
  readonly incomingUnidirectionalStreams: ReadableStream;
  readonly datagrams: {
    readonly readable: ReadableStream;
    readonly writable?: WritableStream;
    readonly maxDatagramSize: number;
    createWritable?(): WritableStream;
  };
  createUnidirectionalStream(options?: { sendOrder?: number; waitUntilAvailable?: boolean }): Promise<WritableStream>;
  close(closeInfo?: CloseInfo): void;
}

/** Times are in milliseconds. */
export interface ReconnectOptions {
  /** Stops the client, as `close()` does. */
  readonly signal?: AbortSignal | undefined;
  /** The longest wait before the first new try. It doubles with each try; a random part, up to half, is left out. Default 500. */
  readonly minDelay?: number | undefined;
  /** The doubling stops here. Default 10,000. */
  readonly maxDelay?: number | undefined;
  /** How long one try may take, up to the server's call of `openChannels`. Default 10,000. */
  readonly connectTimeout?: number | undefined;
  /** How long a server may leave the client's pings unanswered before it counts as dead. Default 5,000. */
  readonly silenceTimeout?: number | undefined;
}

/** What `stayConnected` returns. */
export interface ReconnectingClient<L extends LooseLayout = Layout, Session = ChannelSession> {
  /** The channels of the current session, or null while there is none. */
  readonly channels: Channels<L> | null;
  readonly session: Session | null;
  /** Resolves when `close()` or the signal stops the client. Rejects with the error that made it give up. */
  readonly closed: Promise<void>;
  /** Called for each new session. Its channels are new too, so set their handlers here. */
  onopen: ((channels: Channels<L>, session: Session) => void) | null;
  /** Called when the current session has ended and none has replaced it yet. The client will try again. */
  onclose: ((error: Error) => void) | null;
  /** Called for each try that fails, the one that `closed` rejects with included. */
  onerror: ((error: Error) => void) | null;
  /** Stops for good, and closes the session. */
  close(closeInfo?: CloseInfo): void;
}
