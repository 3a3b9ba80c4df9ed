import type { Fields, RequestHead } from './api.js';
import { MalformedMessage } from './errors.js';

// The rules for field sections (RFC 9114 §4.2 to §4.4, §10.3). Functions that read one throw `MalformedMessage`.

const FIELD_NAME = /^[!#$%&'*+\-.^_`|~0-9a-z]+$/;
const FIELD_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;
const TOKEN = /^[!#$%&'*+\-.^`|~\w]+$/;
const SCHEME = /^[a-z][a-z\d+.-]*$/i;
/** Without `@`: userinfo is forbidden. */
const AUTHORITY = /^[\w.~%!$&'()*+,;=:[\]-]+$/;
const HOST_AND_PORT = /.:\d+$/;
const PATH = /^[\x21-\x7e\x80-\xff]*$/;
const STATUS = /^[1-9]\d\d$/;
/** Fifteen digits stay exact in a double. */
const CONTENT_LENGTH = /^\d{1,15}$/;

const CONNECTION_SPECIFIC = new Set(['connection', 'keep-alive', 'proxy-connection', 'transfer-encoding', 'upgrade']);
const REQUEST_PSEUDO_FIELDS = [':method', ':scheme', ':authority', ':path', ':protocol'];
const COLON = 0x3a;

function isBlank(code: number): boolean {
  return code === 0x20 || code === 0x09;
}

/** `String.prototype.trim` would also take 0xa0, which is part of the value. */
function trim(value: string): string {
  let start = 0;
  let end = value.length;
  while (start < end && isBlank(value.charCodeAt(start))) start++;
  while (start < end && isBlank(value.charCodeAt(end - 1))) end--;
  return end - start === value.length ? value : value.slice(start, end);
}

function isConnectionSpecific(name: string, value: string, inRequestHead: boolean): boolean {
  if (name === 'te') return !inRequestHead || value.toLowerCase() !== 'trailers';
  return CONNECTION_SPECIFIC.has(name);
}

/** The values of all lines with this name as one list (RFC 9110 §5.3). */
export function fieldValue(fields: Fields, name: string): string | undefined {
  let value: string | undefined;
  for (let i = 0; i < fields.length; i += 2) {
    if (fields[i] === name) value = value === undefined ? fields[i + 1] : `${value}, ${fields[i + 1]}`;
  }
  return value;
}

/** -1 if there is none, and NaN if it is invalid or its lines disagree (RFC 9110 §8.6). */
export function contentLength(fields: Fields): number {
  let length = -1;
  for (let i = 0; i < fields.length; i += 2) {
    if (fields[i] !== 'content-length') continue;
    const value = CONTENT_LENGTH.test(fields[i + 1]) ? Number(fields[i + 1]) : Number.NaN;
    length = length === -1 || length === value ? value : Number.NaN;
  }
  return length;
}

/** Whether a replay does no harm (RFC 9110 §9.2.1, RFC 8470 §3). */
export function isSafeMethod(method: string): boolean {
  return method === 'GET' || method === 'HEAD' || method === 'OPTIONS' || method === 'TRACE';
}

/** RFC 9110 §6.4.1. */
export function responseHasContent(method: string, status: number): boolean {
  return method !== 'HEAD' && status !== 204 && status !== 304;
}

export function opensTunnel(method: string, status: number): boolean {
  return method === 'CONNECT' && status >= 200 && status < 300;
}

function readRegularFields(section: Fields, start: number, inRequestHead: boolean): string[] {
  const fields: string[] = [];
  let cookieAt = -1;
  for (let i = start; i < section.length; i += 2) {
    const name = section[i];
    const value = trim(section[i + 1]);
    if (!FIELD_NAME.test(name)) {
      const isPseudo = name.charCodeAt(0) === COLON;
      throw new MalformedMessage(isPseudo ? 'a pseudo-header field is out of place' : 'a field name is invalid');
    }
    if (!FIELD_VALUE.test(value)) throw new MalformedMessage('a field value has an invalid character');
    if (isConnectionSpecific(name, value, inRequestHead)) throw new MalformedMessage(`${name} is not for HTTP/3`);
    if (name !== 'cookie') fields.push(name, value);
    else if (cookieAt < 0) cookieAt = fields.push(name, value) - 1;
    else fields[cookieAt] += `; ${value}`;
  }
  return fields;
}

export function readTrailers(section: Fields): string[] {
  return readRegularFields(section, 0, false);
}

export function readResponseHead(section: Fields): { status: number; fields: string[] } {
  if (section[0] !== ':status' || !STATUS.test(section[1])) throw new MalformedMessage(':status is missing or invalid');
  // RFC 9114 §4.5.
  if (section[1] === '101') throw new MalformedMessage('HTTP/3 has no status 101');
  return { status: Number(section[1]), fields: readRegularFields(section, 2, false) };
}

export function readRequestHead(section: Fields): RequestHead {
  const values: (string | undefined)[] = [undefined, undefined, undefined, undefined, undefined];
  let at = 0;
  for (; at < section.length && section[at].charCodeAt(0) === COLON; at += 2) {
    const slot = REQUEST_PSEUDO_FIELDS.indexOf(section[at]);
    if (slot < 0 || values[slot] !== undefined) throw new MalformedMessage('a pseudo-header field is out of place');
    values[slot] = section[at + 1];
  }
  const [method = '', scheme, authority, path, protocol] = values;
  const fields = readRegularFields(section, at, true);
  const host = fieldValue(fields, 'host');
  if (host !== undefined && host !== (authority ?? host)) throw new MalformedMessage('host and :authority differ');
  const head = { method, scheme, authority: authority ?? host, path, protocol, fields };
  const problem =
    method === 'CONNECT' && protocol === undefined ? connectProblem(head, authority) : targetProblem(head);
  if (problem) throw new MalformedMessage(problem);
  return head;
}

/** RFC 9114 §4.4. */
function connectProblem({ scheme, path }: RequestHead, authority: string = ''): string | undefined {
  if (scheme !== undefined || path !== undefined) return 'CONNECT takes no :scheme or :path';
  return AUTHORITY.test(authority) && HOST_AND_PORT.test(authority) ? undefined : 'CONNECT needs a host and a port';
}

/** RFC 9114 §4.3.1 and RFC 8441 §4. */
function targetProblem({ method, scheme, authority, path, protocol }: RequestHead): string | undefined {
  if (!TOKEN.test(method)) return ':method is missing or invalid';
  if (protocol !== undefined && (method !== 'CONNECT' || protocol === '' || !PATH.test(protocol))) {
    return ':protocol is invalid, or the method is not CONNECT';
  }
  if (scheme === undefined || (scheme !== 'https' && !SCHEME.test(scheme))) return ':scheme is missing or invalid';
  if (authority !== undefined && !AUTHORITY.test(authority)) return ':authority or host is invalid';
  if (path === undefined || !PATH.test(path)) return ':path is missing or invalid';
  const isHttp = scheme === 'https' || /^https?$/i.test(scheme);
  if (isHttp && authority === undefined) return ':authority and host are both missing';
  const isValidPath = path[0] === '/' || (path === '*' && method === 'OPTIONS') || (path === '' && !isHttp);
  return isValidPath ? undefined : ':path must start with a slash';
}

/** Appends to `section` what HTTP/3 allows of `fields`, in the form that it demands. */
export function appendFields(section: string[], fields: Fields, inRequestHead: boolean = false): string[] {
  for (let i = 0; i < fields.length; i += 2) {
    const name = fields[i].toLowerCase();
    const value = trim(fields[i + 1]);
    if (!isConnectionSpecific(name, value, inRequestHead)) section.push(name, value);
  }
  return section;
}

export function requestSection({ method, scheme, authority, path, protocol, fields }: RequestHead): string[] {
  const section = [':method', method];
  if (scheme !== undefined) section.push(':scheme', scheme);
  if (authority !== undefined) section.push(':authority', authority);
  if (path !== undefined) section.push(':path', path);
  if (protocol !== undefined) section.push(':protocol', protocol);
  return appendFields(section, fields, true);
}
