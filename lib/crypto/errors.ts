export type CodedError = Error & { code?: string };

/** Node's code for every fault of a certificate that it has no name for. */
export const UNSPECIFIED = 'UNSPECIFIED';

export function codedError(code: string, message: string, cause?: unknown): CodedError {
  return Object.assign(new Error(message, cause === undefined ? undefined : { cause }), { code });
}

/** The error for an option that has the wrong value. `problem` continues the sentence "The option "name" …". */
export function invalidOption(name: string, problem: string): CodedError {
  return Object.assign(new TypeError(`The option "${name}" ${problem}`), { code: 'ERR_INVALID_ARG_VALUE' });
}

/** For calls into libraries that refuse a bad value by throwing. */
export function orNull<T>(attempt: () => T): T | null {
  try {
    return attempt();
  } catch {
    return null;
  }
}
