import type { LookupFunction } from 'node:net';
import type { TransportOptions } from '../../quic/index.js';
import { AVAILABLE_PROTOCOLS_FIELD, type SessionTarget } from '../../webtransport/index.js';
import type { WebTransportOptions as StandardOptions } from '../../webtransport/w3c/index.js';
import { checkOneOf } from '../checks.js';
import { invalidOption, invalidType } from '../errors.js';
import type { ClientTlsOptions } from '../tls/index.js';
import type { LocalOptions, UdpOptions } from '../udp/index.js';
import { parseUrl } from './url.js';

/** What decides how a connection is made, and so whether two sessions may share one. */
export interface ConnectionOptions
  extends Omit<ClientTlsOptions, 'session' | 'earlyData' | 'ALPNProtocols'>,
    UdpOptions,
    LocalOptions {
  family?: 0 | 4 | 6 | undefined;
  lookup?: LookupFunction | undefined;
  /** The drafts of WebTransport over HTTP/3 to offer. Default: all. */
  drafts?: readonly (2 | 7 | 14 | 16 | 17)[] | undefined;
}

/** The W3C's options, and beside them those of `tls.connect` and of QUIC. */
export interface WebTransportOptions extends StandardOptions, ConnectionOptions {}

const MAX_PROTOCOL_LENGTH = 512;
/** The W3C asks a client to allow this many streams of each kind. */
const MIN_INCOMING_STREAMS = 100;
/** HTTP/3's own unidirectional streams. */
const CONTROL_STREAMS = 3;

function syntaxError(message: string): DOMException {
  return new DOMException(message, 'SyntaxError');
}

/** @internal */
export function parseSessionUrl(given: string | URL): URL {
  const url = parseUrl(String(given));
  if (url?.protocol !== 'https:') throw syntaxError('A WebTransport URL must be a whole https: URL');
  if (url.href.includes('#')) throw syntaxError('A WebTransport URL must have no fragment');
  return url;
}

/** @internal */
export function toList<T>(name: string, value: Iterable<T> | undefined): T[] {
  if (value === undefined) return [];
  if (typeof value !== 'object' || !value?.[Symbol.iterator]) throw invalidType(name, 'a list', value);
  return [...value];
}

function checkProtocols(given: string[] | undefined): string[] {
  const protocols = toList('protocols', given).map(String);
  const isValid = (protocol: string): boolean => /^[ -~]+$/.test(protocol) && protocol.length <= MAX_PROTOCOL_LENGTH;
  if (!protocols.every(isValid) || new Set(protocols).size < protocols.length) {
    throw syntaxError('Each of "protocols" must be unique, and from 1 to 512 printable ASCII characters');
  }
  return protocols;
}

/** Unlike a page, a Node program may set `origin` and `cookie`. */
function toFields(given: StandardOptions['headers']): string[] {
  // `Headers` loads undici, which is slow and puts its dispatcher on `globalThis`.
  if (given === undefined) return [];
  const headers = new Headers(given);
  if (headers.has(AVAILABLE_PROTOCOLS_FIELD)) {
    throw invalidOption('headers', `must not hold ${AVAILABLE_PROTOCOLS_FIELD}. Use the option "protocols"`);
  }
  if (headers.has('content-type')) throw invalidOption('headers', 'must not hold content-type (RFC 9297 §3.2)');
  headers.delete('host');
  headers.delete('content-length');
  return [...headers].flat();
}

/** @internal */
export function sessionTarget(url: URL, options: WebTransportOptions): SessionTarget {
  return {
    authority: url.host,
    path: url.pathname + url.search,
    protocols: checkProtocols(options.protocols),
    fields: toFields(options.headers),
  };
}

/** @internal */
export function connectionOptions(options: WebTransportOptions): ConnectionOptions {
  const {
    allowPooling: _allowPooling,
    requireUnreliable: _requireUnreliable,
    headers: _headers,
    protocols: _protocols,
    serverCertificateHashes: _hashes,
    datagramsReadableType,
    congestionControl,
    anticipatedConcurrentIncomingBidirectionalStreams: bidirectional,
    anticipatedConcurrentIncomingUnidirectionalStreams: unidirectional,
    ...rest
  } = options;
  checkOneOf('datagramsReadableType', datagramsReadableType, ['bytes']);
  checkOneOf('congestionControl', congestionControl, ['default', 'throughput', 'low-latency']);
  const credit = (anticipated: number | null | undefined, reserved: number): number =>
    Math.min(Math.max(Math.trunc(anticipated ?? 0) || 0, MIN_INCOMING_STREAMS) + reserved, 65_536);
  const quic: TransportOptions = {
    // BBR keeps the bottleneck's queue short; CUBIC fills it.
    congestionControl: congestionControl === 'low-latency' ? 'bbr' : 'cubic',
    maxBidirectionalStreams: credit(bidirectional, 0),
    maxUnidirectionalStreams: credit(unidirectional, CONTROL_STREAMS),
    ...rest.quic,
  };
  return { ...rest, quic };
}
