import { type Failure, h3ErrorName } from '../../h3/index.js';
import type { CloseReason } from '../../quic/index.js';

/** The arguments of `SessionHandler.onError`. */
export type SessionFailure = [code: string, message: string, cause?: unknown];

function describeClose({ kind, remote, code, reason }: CloseReason): string {
  if (kind === 'idle-timeout') return 'The connection timed out: the peer is gone, or the network drops its packets';
  if (kind !== 'application' && kind !== 'transport') return `The connection ended: ${kind}`;
  const name = kind === 'application' ? h3ErrorName(code) : `QUIC error 0x${code.toString(16)}`;
  const detail = reason ? `: ${JSON.stringify(reason)}` : '';
  return `${remote ? 'The peer' : 'This end'} closed the connection with ${name}${detail}`;
}

export function connectionFailure(reason: CloseReason): SessionFailure {
  return ['ERR_WEBTRANSPORT_CONNECTION_LOST', describeClose(reason), reason.cause];
}

/** Why a CONNECT stream ended abruptly. */
export function exchangeFailure(failure: Failure | undefined, closeReason: CloseReason | undefined): SessionFailure {
  if (closeReason) return connectionFailure(closeReason);
  if (failure?.kind === 'rejected') {
    return ['ERR_WEBTRANSPORT_NOT_PROCESSED', 'The server takes no more sessions on this connection. Try again'];
  }
  if (failure?.kind === 'malformed' || failure?.kind === 'too-large') {
    return ['ERR_WEBTRANSPORT_PROTOCOL', `The peer sent a bad message: ${failure.reason}`];
  }
  return ['ERR_WEBTRANSPORT_RESET', `The peer reset the session${failure ? ` with ${h3ErrorName(failure.code)}` : ''}`];
}
