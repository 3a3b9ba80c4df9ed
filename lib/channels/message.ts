import { concatBytes, decodeValidUtf8, encodeUtf8, varintSize, viewOf, Writer } from '../bytes/index.js';
import type { Config } from './config.js';
import { channelError, invalidArgument, protocolError } from './errors.js';
import { INFLATE_STEP, MAX_KEY_LENGTH } from './limits.js';

// On the wire a message is a record: one integer, the head, which is the payload's length * 4 + flags; then the payload.
const TEXT = 1;
const DEFLATED = 2;

/** Below this, deflate seldom saves a byte and never a packet. */
const MIN_DEFLATE_SIZE = 128;

/** What was thrown because a value could not be made a message. */
export const sendErrors: WeakSet<object> = new WeakSet();

/** An encoded message. It never changes, so any number of sessions can share it. */
export class Message {
  /** The record. */
  readonly bytes: Uint8Array;
  /** With `keyBy`, the message's key. */
  readonly slot: unknown;
  readonly #size: number;
  readonly #flags: number;
  #deflated: Promise<Uint8Array> | undefined;

  constructor(config: Config, value: unknown) {
    try {
      const data = config.codec ? config.codec.encode(value) : value;
      const payload = typeof data === 'string' ? encodeUtf8(data) : viewOf(data);
      if (!payload) throw invalidArgument(`Channel "${config.name}" sends text or bytes, or needs a codec`);
      this.#size = checkSize(config, payload.length);
      this.#flags = typeof data === 'string' ? TEXT : 0;
      this.bytes = toRecord(payload, this.#flags);
      this.slot = slotOf(config, value);
    } catch (error) {
      sendErrors.add(Object(error));
      throw error;
    }
  }

  /** The shorter of the plain and the deflated record. Made at first need: a deflater takes 256 KB. */
  deflated(): Uint8Array | Promise<Uint8Array> {
    if (this.#size < MIN_DEFLATE_SIZE) return this.bytes;
    this.#deflated ??= transform(new CompressionStream('deflate-raw'), this.bytes.subarray(-this.#size)).then(
      (payload) => (payload.length < this.#size ? toRecord(payload, this.#flags | DEFLATED) : this.bytes),
    );
    return this.#deflated;
  }
}

/** The length of the payload that follows `head`. Throws if the channel must not take it. */
export function payloadSize(config: Config, head: number): number {
  if (isDeflated(head) && !config.compress) throw protocolError();
  return checkSize(config, Math.floor(head / 4));
}

export function isDeflated(head: number): boolean {
  return (head & DEFLATED) !== 0;
}

export function inflate(config: Config, payload: Uint8Array): Promise<Uint8Array> {
  return transform(new DecompressionStream('deflate-raw'), payload, config);
}

export function decodePayload({ codec, name }: Config, head: number, payload: Uint8Array): unknown {
  try {
    // To replace each bad byte with U+FFFD would make a message three times as large as its limit.
    const data = head & TEXT ? decodeValidUtf8(payload) : payload;
    return codec ? codec.decode(data as string | Uint8Array<ArrayBuffer>) : data;
  } catch (cause) {
    throw channelError('ERR_CHANNEL_CODEC', name, 'got a message that it cannot decode', cause);
  }
}

/** On `latest`, a message replaces those of its slot. Without `keyBy` there is one slot, `undefined`. */
export function slotOf({ keyBy, name }: Config, message: unknown): unknown {
  if (keyBy === undefined) return undefined;
  const key: unknown = Object(message)[keyBy];
  if (typeof key === 'string' ? key.length <= MAX_KEY_LENGTH : Number.isFinite(key)) return key;
  throw channelError('ERR_CHANNEL_CODEC', name, `needs a number or a short string in "${keyBy}"`);
}

export function checkSize({ maxMessageSize, name }: Config, size: number): number {
  if (size <= maxMessageSize) return size;
  throw channelError('ERR_CHANNEL_MESSAGE_SIZE', name, `takes up to ${maxMessageSize} bytes: raise maxMessageSize`);
}

function toRecord(payload: Uint8Array, flags: number): Uint8Array {
  const head = payload.length * 4 + flags;
  return new Writer(varintSize(head) + payload.length).varint(head).bytes(payload).buffer;
}

/** Runs `input` through `stream`. With `limit`, gives up as soon as the output is more than that channel takes. */
async function transform(
  stream: { readable: ReadableStream; writable: WritableStream },
  input: Uint8Array,
  limit?: Config,
): Promise<Uint8Array> {
  const step = limit ? INFLATE_STEP : input.length;
  let offset = 0;
  const source = new ReadableStream({
    pull(controller): void {
      controller.enqueue(input.subarray(offset, offset + step));
      offset += step;
      if (offset >= input.length) controller.close();
    },
  });
  const parts: Uint8Array[] = [];
  let size = 0;
  const sink = new WritableStream<Uint8Array>({
    write(part): void {
      size += part.length;
      if (limit) checkSize(limit, size);
      parts.push(part);
    },
  });
  await source.pipeThrough(stream).pipeTo(sink);
  return concatBytes(parts);
}
