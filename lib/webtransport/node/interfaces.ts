// The W3C's interfaces as values, for `instanceof` and for tests of features. A page has the browser's own.
import { WebTransportDatagramDuplexStream as DatagramDuplexStream } from '../w3c/datagrams.js';
import { type ErrorInit, WebTransportError as StandardError } from '../w3c/errors.js';
import { WebTransportReceiveStream as ReceiveStream } from '../w3c/receive-stream.js';
import { SendGroup } from '../w3c/send-group.js';
import { WebTransportSendStream as SendStream, WebTransportWriter as Writer } from '../w3c/send-stream.js';
import type * as types from '../w3c/types.js';
import { WebTransportDatagramsWritable as DatagramsWritable } from '../w3c/writable.js';

/** A class whose objects only a session makes. */
export type Interface<T> = (abstract new (...args: never) => T) & { readonly prototype: T };

type Construct = NonNullable<ProxyHandler<object>['construct']>;

/** @internal Its two members are its own, so that it can be spread. */
export class BidirectionalStream implements types.WebTransportBidirectionalStream {
  readonly readable: types.WebTransportReceiveStream;
  readonly writable: types.WebTransportSendStream;

  constructor(pair: types.WebTransportBidirectionalStream) {
    this.readable = pair.readable;
    this.writable = pair.writable;
  }
}

function refuseConstruction(): never {
  throw new TypeError('Illegal constructor');
}

/** Web IDL's `[Clamp] unsigned long`, which rounds a half to the even side. */
function clamp(value: number): number {
  const rounded = Math.round(value) - (value % 2 === 0.5 ? 1 : 0);
  return Math.min(Math.max(rounded || 0, 0), 0xffff_ffff);
}

const constructError: Construct = (_target, [first, second], newTarget) => {
  const isInit = typeof first === 'object' && first !== null && second === undefined;
  const options: ErrorInit = (isInit ? first : second) ?? {};
  if (typeof options !== 'object') throw new TypeError('options must be an object');
  const { source = 'stream', streamErrorCode: code = null } = options;
  if (source !== 'stream' && source !== 'session') throw new TypeError('source must be stream or session');
  const checked = { source, streamErrorCode: code === null ? null : clamp(code) };
  return Reflect.construct(StandardError, [isInit ? options.message : first, checked], newTarget);
};

/** A class as Web IDL shows it: under its name, and with `construct` as the constructor that applications reach. */
function toInterface<T>(
  name: string,
  implementation: Interface<T>,
  construct: Construct = refuseConstruction,
): Interface<T> {
  const exposed = new Proxy<Interface<T>>(implementation, { construct });
  Object.defineProperties(implementation.prototype, {
    constructor: { value: exposed },
    [Symbol.toStringTag]: { value: name, configurable: true },
  });
  return Object.defineProperty(exposed, 'name', { value: name });
}

export type WebTransportError = StandardError;
/** Takes `(message, options)` as in the specification, or `({ message, streamErrorCode })` as browsers do. */
export const WebTransportError = toInterface(
  'WebTransportError',
  StandardError,
  constructError,
) as typeof StandardError;

export type WebTransportDatagramDuplexStream = DatagramDuplexStream;
export const WebTransportDatagramDuplexStream: Interface<WebTransportDatagramDuplexStream> = toInterface(
  'WebTransportDatagramDuplexStream',
  DatagramDuplexStream,
);

export type WebTransportBidirectionalStream = types.WebTransportBidirectionalStream;
export const WebTransportBidirectionalStream: Interface<WebTransportBidirectionalStream> = toInterface(
  'WebTransportBidirectionalStream',
  BidirectionalStream,
);

export type WebTransportDatagramsWritable = types.WebTransportDatagramsWritable;
export const WebTransportDatagramsWritable: Interface<WebTransportDatagramsWritable> = toInterface(
  'WebTransportDatagramsWritable',
  DatagramsWritable,
);

export type WebTransportReceiveStream = types.WebTransportReceiveStream;
export const WebTransportReceiveStream: Interface<WebTransportReceiveStream> = toInterface(
  'WebTransportReceiveStream',
  ReceiveStream,
);

export type WebTransportSendGroup = types.WebTransportSendGroup;
export const WebTransportSendGroup: Interface<WebTransportSendGroup> = toInterface('WebTransportSendGroup', SendGroup);

export type WebTransportSendStream = types.WebTransportSendStream;
export const WebTransportSendStream: Interface<WebTransportSendStream> = toInterface(
  'WebTransportSendStream',
  SendStream,
);

export type WebTransportWriter = types.WebTransportWriter;
export const WebTransportWriter: Interface<WebTransportWriter> = toInterface('WebTransportWriter', Writer);
