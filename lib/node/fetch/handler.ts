import type { Duplex } from 'node:stream';

// undici has two forms of handler. Version 6 has only the older one and version 8 only the newer one, and Node 20 to 26
// bundle all three versions.

type Headers = Record<string, string | string[]>;

/** How a handler of the newer form steers its request. */
export interface Controller {
  readonly aborted: boolean;
  readonly paused: boolean;
  readonly reason: unknown;
  rawHeaders: Buffer[] | null;
  rawTrailers: Buffer[] | null;
  abort(reason?: unknown): void;
  pause(): void;
  resume(): void;
}

interface Progress {
  onBodySent?(chunk: Uint8Array): void;
  onRequestSent?(): void;
  onResponseStarted?(): void;
}

export interface Handler extends Progress {
  onRequestStart(controller: Controller, context: unknown): void;
  onRequestUpgrade?(controller: Controller, status: number, headers: Headers, socket: Duplex): void;
  onResponseStart?(controller: Controller, status: number, headers: Headers, statusText: string): void;
  onResponseData?(controller: Controller, chunk: Buffer): void;
  onResponseEnd?(controller: Controller, trailers: Headers): void;
  onResponseError?(controller: Controller, error: unknown): void;
}

/** `onHeaders` and `onData` return false to pause. */
interface OlderHandler extends Progress {
  onConnect?(abort: (reason?: unknown) => void, context: unknown): void;
  onUpgrade?(status: number, rawHeaders: Buffer[] | null, socket: Duplex): void;
  onHeaders?(status: number, rawHeaders: Buffer[] | null, resume: () => void, statusText: string): boolean | undefined;
  onData?(chunk: Buffer): boolean | undefined;
  onComplete?(rawTrailers: Buffer[] | null): void;
  onError?(error: unknown): void;
}

export function toHandler(given: object): Handler {
  if (typeof (given as Handler).onRequestStart === 'function') return given as Handler;
  const older: OlderHandler = given;
  return {
    onRequestStart: (controller, context) => older.onConnect?.((reason) => controller.abort(reason), context),
    onRequestUpgrade: (controller, status, _headers, socket) =>
      older.onUpgrade?.(status, controller.rawHeaders, socket),
    onResponseStart(controller, status, _headers, statusText): void {
      const wantsMore = older.onHeaders?.(status, controller.rawHeaders, () => controller.resume(), statusText);
      if (wantsMore === false && status >= 200) controller.pause();
    },
    onResponseData(controller, chunk): void {
      if (older.onData?.(chunk) === false) controller.pause();
    },
    onResponseEnd: (controller) => older.onComplete?.(controller.rawTrailers),
    onResponseError: (_controller, error) => older.onError?.(error),
    onBodySent: (chunk) => older.onBodySent?.(chunk),
    onRequestSent: () => older.onRequestSent?.(),
    onResponseStarted: () => older.onResponseStarted?.(),
  };
}

export function toRawHeaders(fields: readonly string[]): Buffer[] {
  return fields.map((text) => Buffer.from(text, 'latin1'));
}

/** Names in lower case, and a list for each that is repeated. */
export function toHeaders(fields: readonly string[]): Headers {
  const headers = new Map<string, string | string[]>();
  for (let i = 0; i < fields.length; i += 2) {
    const name = fields[i].toLowerCase();
    const earlier = headers.get(name);
    if (Array.isArray(earlier)) earlier.push(fields[i + 1]);
    else headers.set(name, earlier === undefined ? fields[i + 1] : [earlier, fields[i + 1]]);
  }
  return Object.fromEntries(headers);
}
