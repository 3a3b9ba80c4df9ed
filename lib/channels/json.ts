import type { Codec } from './api.js';

/** The JSON codec, with a type. `check` sees each value that arrives, and returns it or throws. */
export function json<T = unknown>(check: (value: unknown) => T = (value) => value as T): Codec<T> {
  return {
    name: 'json',
    encode: (value) => JSON.stringify(value),
    decode: (data) => check(JSON.parse(data as string)),
  };
}
