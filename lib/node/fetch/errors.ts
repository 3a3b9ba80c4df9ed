import { type CodedError, codedError } from '../errors.js';

/** The errors of undici that a dispatcher raises. Callers and undici's retries go by their codes. */
const NAMES = {
  UND_ERR_ABORTED: 'AbortError',
  UND_ERR_BODY_TIMEOUT: 'BodyTimeoutError',
  UND_ERR_CONNECT_TIMEOUT: 'ConnectTimeoutError',
  UND_ERR_DESTROYED: 'ClientDestroyedError',
  UND_ERR_HEADERS_OVERFLOW: 'HeadersOverflowError',
  UND_ERR_HEADERS_TIMEOUT: 'HeadersTimeoutError',
  UND_ERR_INVALID_ARG: 'InvalidArgumentError',
  UND_ERR_NOT_SUPPORTED: 'NotSupportedError',
  UND_ERR_REQ_CONTENT_LENGTH_MISMATCH: 'RequestContentLengthMismatchError',
  UND_ERR_SOCKET: 'SocketError',
};

export function undiciError(code: keyof typeof NAMES, message: string, cause?: Error): CodedError {
  const error = Object.assign(codedError(code, message, cause && { cause }), { name: NAMES[code] });
  // undici's classes answer `instanceof` by these marks.
  for (const mark of ['UND_ERR', code])
    Object.defineProperty(error, Symbol.for(`undici.error.${mark}`), { value: true });
  return error;
}

/** What undici calls the failure of a ClientRequest. The errors of DNS, TLS and system calls pass as they are. */
export function asUndiciError(error: NodeJS.ErrnoException): Error {
  if (error.code === 'HPE_HEADER_OVERFLOW') return undiciError('UND_ERR_HEADERS_OVERFLOW', error.message, error);
  if (error.code !== 'ECONNRESET' || error.syscall) return error;
  return undiciError('UND_ERR_SOCKET', 'other side closed', error.cause instanceof Error ? error.cause : error);
}
