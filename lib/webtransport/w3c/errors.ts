import type { WebTransportErrorOptions, WebTransportErrorSource } from './types.js';

export type ErrorInit = WebTransportErrorOptions & { message?: string };

/** An error from the peer or the network, or the reason to abort a stream with a code. */
export class WebTransportError extends DOMException {
  /** Set if a session failed or was closed. `code` is stable, and `statusCode` is that of a refusal. */
  declare readonly cause?: Error & { readonly code: string; readonly statusCode?: number };
  readonly #source: WebTransportErrorSource;
  readonly #streamErrorCode: number | null;

  constructor(message?: string, options?: WebTransportErrorOptions);
  /** The form that browsers take, from an earlier version of the specification. */
  constructor(init: ErrorInit);
  // A page has no room for Web IDL's checks of the arguments. Node makes them first.
  constructor(first?: string | ErrorInit, options: ErrorInit = Object(first)) {
    super(options === first ? options.message : (first as string | undefined), 'WebTransportError');
    this.#source = options.source ?? 'stream';
    this.#streamErrorCode = options.streamErrorCode ?? null;
  }

  get source(): WebTransportErrorSource {
    return this.#source;
  }

  get streamErrorCode(): number | null {
    return this.#streamErrorCode;
  }
}

/** A DOMException's own `code` is a number that says nothing, so the stable code is on its `cause`. */
export function sessionError(code: string, message: string, cause?: unknown): WebTransportError {
  const error = new WebTransportError(message, { source: 'session' });
  return Object.assign(error, { cause: cause ?? Object.assign(new Error(message), { code }) });
}

const sessionExceptions = new WeakSet<object>();

/** Lets `isSessionError` tell an error that a peer can cause from the program's own. */
export function markSessionError<T>(error: T): T {
  sessionExceptions.add(Object(error));
  return error;
}

export function sessionException(message: string, name: string): DOMException {
  return markSessionError(new DOMException(message, name));
}

export function invalidState(): DOMException {
  return sessionException('The session has ended', 'InvalidStateError');
}

export function noKeyingMaterial(): DOMException {
  return sessionException('This transport has no keying material', 'NotSupportedError');
}

/** The code to send for an abort's reason. Goes by shape: in a browser the reason is of the browser's own class. */
export function streamErrorCodeOf(reason: unknown): number {
  return (
    Math.min(Math.max((reason as WebTransportErrorOptions | undefined)?.streamErrorCode ?? 0, 0), 0xffff_ffff) >>> 0
  );
}

/**
 * Whether `error` is what a session or stream rejects with when it ends or runs out of credit: a peer can cause it.
 * Channels give the error that ends their session the same `source` as a session's own.
 */
export function isSessionError(error: unknown): boolean {
  return (
    error instanceof WebTransportError ||
    (error as WebTransportErrorOptions | undefined)?.source === 'session' ||
    sessionExceptions.has(error as object)
  );
}
