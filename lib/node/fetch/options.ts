import type { RequestOptions } from 'node:https';
import { type ParsedUrlQueryInput, stringify } from 'node:querystring';
import { http } from '../builtins.js';
import { undiciError } from './errors.js';

/** What undici passes to `dispatch`, as far as it matters here. */
export interface DispatchOptions {
  origin?: string | URL;
  path: string;
  method: string;
  query?: ParsedUrlQueryInput | null;
  /** An object, a flat list of names and values, or an iterable of pairs. */
  headers?: object | null;
  body?: unknown;
  upgrade?: string | null;
  servername?: string | null;
  headersTimeout?: number | null;
  bodyTimeout?: number | null;
  maxRedirections?: number | null;
}

type Fields = Record<string, string | string[]>;

/** The dispatcher frames the request itself. */
const REFUSED_FIELDS = ['transfer-encoding', 'keep-alive', 'upgrade'];

const TOKEN = /^[!#$%&'*+\-.^`|~\w]+$/;
const UNESCAPED = /[^\x21-\xff]/;

function invalid(message: string, cause?: Error): Error {
  return undiciError('UND_ERR_INVALID_ARG', message, cause);
}

function entriesOf(headers: object): [string, unknown][] {
  if (!Array.isArray(headers)) {
    return Symbol.iterator in headers ? [...(headers as Iterable<[string, unknown]>)] : Object.entries(headers);
  }
  if (headers.length % 2 !== 0) throw invalid('A list of headers must hold a value for each name');
  return headers.flatMap((name, i): [string, unknown][] => (i % 2 === 0 ? [[name, headers[i + 1]]] : []));
}

function textOf(name: string, value: unknown): string {
  if (typeof value === 'object' && value !== null)
    throw invalid(`The header ${name} must be a string or a list of them`);
  const text = String(value ?? '');
  try {
    http.validateHeaderName(name);
    http.validateHeaderValue(name, text);
  } catch (error) {
    throw invalid((error as Error).message, error as Error);
  }
  return text;
}

function fieldsOf({ headers, upgrade }: DispatchOptions): Fields {
  if (typeof (headers ?? {}) !== 'object') throw invalid('"headers" must be an object or a list');
  /** By the name in lower case, with the name as it was first spelt. */
  const fields = new Map<string, [name: string, value: string | string[]]>();
  for (const [name, given] of entriesOf(headers ?? {})) {
    if (given === undefined) continue;
    const key = String(name).toLowerCase();
    const [spelling, earlier] = fields.get(key) ?? [name, []];
    const values = [earlier, [given].flat().map((value) => textOf(name, value))].flat();
    if (key === 'expect') throw undiciError('UND_ERR_NOT_SUPPORTED', 'The header expect is not supported');
    const isBadLength = key === 'content-length' && !/^\d+$/.test(String(values));
    if (REFUSED_FIELDS.includes(key) || isBadLength || (key === 'host' && values.length !== 1)) {
      throw invalid(`invalid ${key} header`);
    }
    fields.set(key, [spelling, values.length === 1 ? values[0] : values]);
  }
  if (upgrade)
    fields.set('connection', ['connection', 'upgrade']).set('upgrade', ['upgrade', textOf('upgrade', upgrade)]);
  return Object.fromEntries(fields.values());
}

function pathOf({ path, query, method }: DispatchOptions): string {
  if (typeof path !== 'string' || !(method === 'CONNECT' || /^(?:\/|https?:\/\/)/.test(path))) {
    throw invalid('"path" must start with a slash, or be a whole URL');
  }
  if (UNESCAPED.test(path)) throw invalid('"path" has characters that must be escaped');
  if (!query) return path;
  if (/[?#]/.test(path)) throw invalid('"query" cannot be added to a path that has a "?" or a "#"');
  const search = stringify(query);
  return search ? `${path}?${search}` : path;
}

/** Throws the error that undici would give for a bad option. */
export function toRequestOptions(options: DispatchOptions): RequestOptions {
  const { origin, method, servername, maxRedirections } = options;
  const url = URL.canParse(String(origin)) ? new URL(String(origin)) : undefined;
  if (url?.protocol !== 'https:' && url?.protocol !== 'http:') throw invalid('"origin" must be an https: or http: URL');
  if (typeof method !== 'string' || !TOKEN.test(method)) throw invalid('"method" must be the name of a method');
  if (maxRedirections) throw invalid('"maxRedirections" is not supported. Use fetch, or the redirect interceptor');
  for (const name of ['headersTimeout', 'bodyTimeout'] as const) {
    const timeout = options[name] ?? 0;
    if (!Number.isFinite(timeout) || timeout < 0) throw invalid(`"${name}" must be a number from 0 up`);
  }
  return {
    protocol: url.protocol,
    host: url.hostname.replace(/^\[|\]$/g, ''),
    port: url.port,
    method,
    path: pathOf(options),
    headers: fieldsOf(options),
    ...(servername && { servername }),
  };
}
