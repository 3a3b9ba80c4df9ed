import { inspect } from 'node:util';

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

/** `problem` completes the sentence `The option "name" …`. */
export function invalidOption(name: string, problem: string): CodedError<TypeError> {
  return codedTypeError('ERR_INVALID_ARG_VALUE', `The option "${name}" ${problem}`);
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

// Each check lets undefined pass, so that a default can follow: `checkBoolean('tcp', options.tcp) ?? true`.

export function checkBoolean(name: string, value: unknown): boolean | undefined {
  if (value === undefined || typeof value === 'boolean') return value;
  throw invalidType(name, 'true or false', value);
}

export function checkString(name: string, value: unknown): string | undefined {
  if (value === undefined || typeof value === 'string') return value;
  throw invalidType(name, 'a string', value);
}

export function checkFunction<F>(name: string, value: F | undefined): F | undefined {
  if (value === undefined || typeof value === 'function') return value;
  throw invalidType(name, 'a function', value);
}

export function checkObject<T>(name: string, value: T | undefined): T | undefined {
  if (value === undefined || (typeof value === 'object' && value !== null && !Array.isArray(value))) return value;
  throw invalidType(name, 'an object', value);
}

/** The default `max` is the longest delay that Node's timers take. */
export function checkInteger(name: string, value: unknown, min = 0, max = 2 ** 31 - 1): number | undefined {
  if (value === undefined) return undefined;
  if (typeof value !== 'number') throw invalidType(name, 'a number', value);
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw codedRangeError('ERR_OUT_OF_RANGE', `"${name}" must be an integer from ${min} to ${max}, not ${value}`);
}

export function checkOneOf<const T>(name: string, value: unknown, allowed: readonly T[]): T | undefined {
  if (value === undefined || allowed.includes(value as T)) return value as T | undefined;
  throw invalidOption(name, `must be one of ${allowed.map((item) => inspect(item)).join(', ')}, not ${inspect(value)}`);
}

/** For option groups of our own, where a misspelt name would otherwise go unnoticed. */
export function checkKnownKeys(name: string, options: object, known: readonly string[]): void {
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown !== undefined) throw invalidOption(`${name}.${unknown}`, `is unknown. Use one of ${known.join(', ')}`);
}
