export { invalidOption } from '../crypto/index.js';

/** An error with a stable `code`. Where Node has a code for the same fault, that one is used. */
export type CodedError<Base extends Error = Error> = Base & { code: string };

/** `message` names the cause and, where there is one, the cure. */
export function codedError(code: string, message: string, options?: ErrorOptions): CodedError {
  return Object.assign(new Error(message, options), { code });
}

export function codedTypeError(code: string, message: string): CodedError<TypeError> {
  return Object.assign(new TypeError(message), { code });
}

export function codedRangeError(code: string, message: string): CodedError<RangeError> {
  return Object.assign(new RangeError(message), { code });
}

/** Shows only the type of `value`, which may be a secret. */
export function invalidType(name: string, expected: string, value: unknown): CodedError<TypeError> {
  const type = typeof value === 'object' ? (value?.constructor?.name ?? String(null)) : typeof value;
  return codedTypeError('ERR_INVALID_ARG_TYPE', `"${name}" must be ${expected}, not ${type}`);
}

/** What an operation that an AbortSignal ended fails with, as in Node. */
export function abortError(signal: AbortSignal): CodedError {
  return Object.assign(codedError('ABORT_ERR', 'The operation was aborted', { cause: signal.reason }), {
    name: 'AbortError',
  });
}

/** Makes what an application's handler threw an uncaught exception, without cutting short the work in hand. */
export function throwLater(error: unknown): void {
  process.nextTick(() => {
    throw error;
  });
}

/** Calls into the application, so that what it throws keeps none of the calls that follow from being made. */
export function callApart(call: () => void): void {
  try {
    call();
  } catch (error) {
    throwLater(error);
  }
}
