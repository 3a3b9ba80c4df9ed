import type https from 'node:https';
import { isIP } from 'node:net';
import { checkBoolean, checkInteger } from '../checks.js';
import { codedRangeError } from '../errors.js';
import { type QuicTlsOptions, resolveCrypto } from '../tls/index.js';
import { checkUdpOptions, type UdpOptions } from '../udp/index.js';

/** What a request or an agent takes beyond the options of `node:https`. */
export interface Http3Options extends UdpOptions, QuicTlsOptions {
  /** Whether HTTP/1.1 over TCP may stand in for HTTP/3. False demands HTTP/3. Default true. */
  tcp?: boolean | undefined;
  /** How long UDP may stay silent before TCP is tried beside it, in milliseconds. Default 300. */
  fallbackDelay?: number | undefined;
}

export interface AgentOptions extends https.AgentOptions, Http3Options {}

export type RequestOptions = https.RequestOptions & Http3Options;

/** A request's options under its agent's, once Node has filled in the host and the port. */
export type RouteOptions = Omit<RequestOptions & AgentOptions, 'host' | 'port' | 'path'> & {
  host: string;
  port: number | string;
  highWaterMark?: number | undefined;
  /** Node 24 and later. */
  proxyEnv?: NodeJS.ProcessEnv | undefined;
};

export function checkHttp3Options(options: Http3Options): void {
  checkBoolean('tcp', options.tcp);
  checkInteger('fallbackDelay', options.fallbackDelay);
  checkBoolean('earlyData', options.earlyData);
  if (options.crypto !== undefined) resolveCrypto(options.crypto);
  checkUdpOptions(options);
}

export function checkPort(port: number | string): void {
  const number = Number(port);
  if (Number.isInteger(number) && number > 0 && number <= 0xffff) return;
  throw codedRangeError('ERR_SOCKET_BAD_PORT', `"port" must be an integer from 1 to 65535, not ${port}`);
}

/** Node takes any falsy value for "not set", and a family by its name too. */
export function tidyRoute(options: RouteOptions): void {
  const family: unknown = options.family;
  options.family = family === 'IPv4' ? 4 : family === 'IPv6' ? 6 : options.family || undefined;
  options.hints ||= undefined;
  options.lookup ||= undefined;
  options.localAddress ||= undefined;
  options.localPort ||= undefined;
}

/** As in Node, the Host field names the server that the certificate must be for. An address is no name. */
export function servernameOf(host: string, hostField: unknown): string {
  const name = typeof hostField === 'string' && hostField !== '' ? hostField.replace(/^\[|\].*|:\d*$/g, '') : host;
  return isIP(name) === 0 ? name : '';
}

/** Requests share a connection, and its verdict on the server's certificate, only if they agree on all of these. */
const CONNECTION_OPTIONS = [
  'host',
  'port',
  'family',
  'hints',
  'lookup',
  'localAddress',
  'localPort',
  'servername',
  'ca',
  'cert',
  'key',
  'pfx',
  'passphrase',
  'crl',
  'secureContext',
  'rejectUnauthorized',
  'checkServerIdentity',
  'allowPartialTrustChain',
  'ciphers',
  'ecdhCurve',
  'sigalgs',
  'minVersion',
  'maxVersion',
  'secureProtocol',
  'secureOptions',
  'requestOCSP',
  'pskCallback',
  'clientCertEngine',
  'privateKeyEngine',
  'privateKeyIdentifier',
  'session',
  'crypto',
  'earlyData',
  'qlog',
  'accelerate',
  'maxHeaderSize',
];

const identities = new WeakMap<object, number>();
let lastIdentity = 0;

/** Bytes and plain data count by their content; functions and other objects by their identity. */
function describe(value: unknown): unknown {
  if (typeof value !== 'function' && (typeof value !== 'object' || value === null)) return value;
  if (Array.isArray(value)) return value.map(describe);
  if (ArrayBuffer.isView(value))
    return Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('latin1');
  if (Object.getPrototypeOf(value) === Object.prototype) return Object.entries(value).map(describe);
  const identity = identities.get(value) ?? ++lastIdentity;
  identities.set(value, identity);
  return { identity };
}

export function originKey(options: RouteOptions): string {
  const parts: unknown[] = [options.quic, 'rejectUnauthorized' in options || process.env.NODE_TLS_REJECT_UNAUTHORIZED];
  for (const name of CONNECTION_OPTIONS) {
    const value: unknown = Reflect.get(options, name);
    if (value !== undefined) parts.push(name, name === 'port' ? String(value) : describe(value));
  }
  return JSON.stringify(parts);
}

/** The agent, as its pool and its requests see it. */
export type PoolOwner = https.Agent & { readonly options: AgentOptions };
