import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Server } from 'node:https';
import { getDefaultHighWaterMark } from 'node:stream';
import { http } from '../builtins.js';
import { checkHost } from '../host-check.js';
import type { AltSvc } from './alt-svc.js';
import type { ServerOptions } from './api.js';
import { nodeSymbol } from './node-internals.js';

/** What the requests of one server have in common. */
export interface RequestSettings {
  readonly server: Server;
  readonly IncomingMessage: typeof IncomingMessage;
  readonly ServerResponse: new (req: IncomingMessage, options: object) => ServerResponse;
  readonly responseOptions: { readonly highWaterMark: number; readonly rejectNonStandardBodyWrites: boolean };
  readonly joinDuplicateHeaders: boolean;
  /** The fields that Node joins into one line, and the symbol under which it looks for them. */
  readonly uniqueHeaders: { readonly key: symbol; readonly names: ReadonlySet<string> } | undefined;
  readonly altSvc: AltSvc;
}

export function requestSettings(server: Server, options: ServerOptions, altSvc: AltSvc): RequestSettings {
  checkHost('server');
  const key = nodeSymbol(server, 'kUniqueHeaders');
  const names = key && Reflect.get(server, key);
  return {
    server,
    IncomingMessage: options.IncomingMessage ?? http.IncomingMessage,
    ServerResponse: options.ServerResponse ?? http.ServerResponse,
    responseOptions: {
      highWaterMark: options.highWaterMark ?? getDefaultHighWaterMark(false),
      rejectNonStandardBodyWrites: options.rejectNonStandardBodyWrites ?? false,
    },
    joinDuplicateHeaders: options.joinDuplicateHeaders ?? false,
    uniqueHeaders: key && names ? { key, names } : undefined,
    altSvc,
  };
}
