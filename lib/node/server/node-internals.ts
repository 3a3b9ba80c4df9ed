import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Server } from 'node:https';
import type { BlockList } from 'node:net';
import type { WriteCallback } from '../message/index.js';

// `req` and `res` are Node's own objects. That is what lets Express replace their prototypes, middleware wrap their
// methods, and each Node version keep its own behaviour. The price is this list of the undocumented members that they
// are driven through. The differential tests hold it against every supported version, and
// host-check.ts against the one that runs.

export interface NodeRequest extends IncomingMessage {
  upgrade: boolean | null;
  joinDuplicateHeaders: boolean;
  _consuming: boolean;
  _dumped: boolean;
  _readableState: { resumeScheduled: boolean };
  _dump(): void;
}

export interface NodeResponse extends ServerResponse {
  /** The head in HTTP/1.1's form, validated. */
  _header: string | null;
  _headerSent: boolean;
  _hasBody: boolean;
  _trailer: string;
  _removedConnection: boolean;
  _expect_continue: boolean;
  _sent100: boolean;
  _closed: boolean;
  /** Set by `Connection: close`. */
  _last: boolean;
  _storeHeader(statusLine: string, headers: unknown): void;
  /** Every piece of the body passes here, and an empty one to flush the head. */
  _send(data: string | Uint8Array, encoding?: BufferEncoding | null, callback?: WriteCallback | null): boolean;
  /** Beside `_send`, only interim responses pass here. */
  _writeRaw(head: string, encoding?: BufferEncoding | WriteCallback, callback?: WriteCallback): boolean;
  /** The last step of `end`. */
  _finish(): void;
}

export interface NodeServer extends Server {
  /** What `maxConnections` and `getConnections` go by. QUIC's connections are added to it. */
  _connections: number;
  /** Emits `close` if the TCP handle and all connections are gone. */
  _emitCloseIfDrained(): void;
  /** From Node 22.13 on. */
  blockList?: BlockList;
}

/** Finds one of Node's private symbols among the own keys of `holder`. Undefined where this version has none. */
export function nodeSymbol(holder: object, description: string): symbol | undefined {
  return Object.getOwnPropertySymbols(holder).find((symbol) => symbol.description === description);
}
