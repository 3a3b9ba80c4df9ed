import { inspect } from 'node:util';
import { codedRangeError, invalidOption, invalidType } from './errors.js';
import { MAX_TIMER_DELAY } from './limits.js';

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

export function checkInteger(name: string, value: unknown, min = 0, max = MAX_TIMER_DELAY): number | undefined {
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
