import type { Failure } from '../../h3/index.js';
import type { CloseReason } from '../../quic/index.js';
import { codedError } from '../errors.js';
import { closeError, type QuicError } from '../udp/index.js';

/** Node's error for a request that got no response, word for word: programs match on it. */
export function hangUp(cause?: Error): Error {
  return codedError('ECONNRESET', 'socket hang up', cause && { cause });
}

/** Why a request got no response. `closeReason` is its connection's. */
export function failureError({ kind, code, reason }: Failure, closeReason: CloseReason | undefined): Error {
  if (kind === 'too-large') {
    return codedError('HPE_HEADER_OVERFLOW', `The response was refused: ${reason}. Raise "maxHeaderSize" to take it`);
  }
  if (kind === 'malformed') return codedError('ERR_HTTP3_MALFORMED_MESSAGE', `The HTTP/3 exchange failed: ${reason}`);
  if (kind === 'connection' && closeReason) {
    const cause = closeError(closeReason);
    // A server turns down a client's certificate after that client's handshake is complete. Trying again is no cure.
    return (cause as QuicError).code === 'ERR_QUIC_TLS_ALERT' ? cause : hangUp(cause);
  }
  const error = codedError('ERR_HTTP3_REQUEST_RESET', `The request got no response: ${reason}`);
  return hangUp(Object.assign(error, { errorCode: code }));
}
