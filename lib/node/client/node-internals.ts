import type { ClientRequest, IncomingMessage } from 'node:http';
import https from 'node:https';
import type { Duplex } from 'node:stream';
import { isUint8Array } from 'node:util/types';
import { withTidyPem } from '../tls/index.js';
import type { RouteOptions } from './options.js';

// The undocumented members that the client uses. Most are what agents on npm rely on too. The differential
// tests hold this list against every supported version.

export interface NodeClientRequest extends Omit<ClientRequest, 'onSocket'> {
  timeout: number | undefined;
  /** Set from the `socket` event until the response is complete. `onIncoming` gets each parsed head. */
  parser: { onIncoming(res: IncomingMessage, keepAlive: boolean): number } | null;
  onSocket(socket: Duplex | undefined, error?: Error): void;
}

interface NodeAgent {
  addRequest(req: NodeClientRequest, options: RouteOptions): void;
}

/** What the kernel has not yet taken of a write. Node's own timeout goes by it. */
export function writeQueueSize(socket: Duplex): number {
  return Reflect.get(socket, '_handle')?.writeQueueSize ?? 0;
}

/** An OpenSSL session is a DER sequence. One of ours would make `tls.connect` throw. */
const DER_SEQUENCE = 0x30;

/** Has Node's own agent, with its pool and limits, find `req` a TLS socket. */
export function addTcpRequest(agent: https.Agent, req: NodeClientRequest, options: RouteOptions): void {
  const { session, ...others } = options;
  const isOurs = isUint8Array(session) && session[0] !== DER_SEQUENCE;
  (https.Agent.prototype as unknown as NodeAgent).addRequest.call(agent, req, withTidyPem(isOurs ? others : options));
}
