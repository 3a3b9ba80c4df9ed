// WebTransport on a WebSocket, as docs/fallback.md describes it. Capsule types: draft-ietf-webtrans-http2 §6.

/** The WebSocket subprotocol, which carries the version. */
export const SUBPROTOCOL = 'webtransport.quillon.v1';

/** Starts a second subprotocol: a `Wishes`, as JSON in hexadecimal. A page can set no other part of the request. */
export const WISHES_PREFIX = 'wt.';

export interface Wishes {
  readonly protocols: string[];
  readonly headers: [string, string][];
}

/** The server's first message, as JSON. It stands in for the HTTP response, which a browser does not show. */
export interface Answer {
  readonly status: number;
  readonly protocol?: string;
  readonly headers?: [string, string][];
}

export const WT_RESET_STREAM = 0x190b4d39;
export const WT_STOP_SENDING = 0x190b4d3a;
export const WT_STREAM_FIN = 0x190b4d3b;
export const WT_STREAM = 0x190b4d3c;

// WebSocket close codes. The draft's three errors have no numbers yet, so they take private ones (RFC 6455 §7.4.2).
export const NORMAL_CLOSURE = 1000;
export const WT_ERROR = 4000;
export const WT_STREAM_STATE_ERROR = 4001;
export const WT_FLOW_CONTROL_ERROR = 4002;

/** What a browser's WebSocket and that of `ws` have in common. */
export interface Socket {
  binaryType: string;
  readonly bufferedAmount: number;
  onmessage: ((event: { readonly data: unknown }) => void) | null;
  onclose: ((event: { readonly code: number }) => void) | null;
  onerror: ((event: { readonly error?: Error }) => void) | null;
  /** Whether `send` calls `onSent`, as that of `ws` does. */
  readonly callsBack?: boolean;
  send(bytes: Uint8Array, onSent?: () => void): void;
  close(code?: number): void;
}

/** The peer broke a rule. */
export class Violation {
  constructor(readonly code: number) {}
}

export function demand(condition: unknown, closeCode: number): asserts condition {
  if (!condition) throw new Violation(closeCode);
}
