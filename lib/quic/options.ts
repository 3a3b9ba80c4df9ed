import { invalidOption } from '../crypto/index.js';

/** The `quic` option. Times are in milliseconds and sizes in bytes. */
export interface TransportOptions {
  /** Closes a connection after this much silence; 0 leaves it to the peer. Default 30,000. */
  idleTimeout?: number;
  /** Default 10,000. */
  handshakeTimeout?: number;
  /** Keeps every connection open with PINGs. Default false. */
  keepAlive?: boolean;
  /** Default `'cubic'`. */
  congestionControl?: 'cubic' | 'newreno' | 'bbr';
  /** A stream's receive window at first. Default 512 KiB, of which a stream of the peer starts with 128 KiB. */
  initialStreamWindow?: number;
  /** How far a stream's receive window may grow. Default 6 MiB. */
  maxStreamWindow?: number;
  /** How much stream data may be on its way to us at first, on all streams together. Default 768 KiB. */
  initialConnectionWindow?: number;
  /** How far that may grow, and how much the windows of all streams may grow together. Default 15 MiB. */
  maxConnectionWindow?: number;
  /** How many bidirectional streams the peer may have open. Default 100. */
  maxBidirectionalStreams?: number;
  /** How many unidirectional streams the peer may have open. Default 100. */
  maxUnidirectionalStreams?: number;
  /** The largest UDP payload that path MTU discovery tries, from 1,200 (no discovery) to 1,452, the default. */
  maxUdpPayloadSize?: number;
  /** QUIC versions, the preferred one first. The server's order decides. Default `[1, 2]`. */
  versions?: readonly (1 | 2)[];
  /** Server: when to make a client prove its address first. Default `'auto'`: under load. */
  retry?: 'auto' | 'always' | 'never';
  /** Server: how many handshakes may be in progress. Default 1,024. */
  maxHandshakes?: number;
  /** Server: how many connections may be open. Default 65,536. */
  maxConnections?: number;
  /** Server: how much unread stream data all connections may hold together. Default 1 GiB. */
  maxUnreadBytes?: number;
}

export interface TransportConfig extends Readonly<Required<TransportOptions>> {
  /** What each stream of the peer may send whatever its other streams hold. */
  readonly peerStreamWindow: number;
}

const KIB = 1024;
const MIB = 1024 * KIB;

const DEFAULTS: TransportConfig = {
  idleTimeout: 30_000,
  handshakeTimeout: 10_000,
  keepAlive: false,
  congestionControl: 'cubic',
  initialStreamWindow: 512 * KIB,
  peerStreamWindow: 128 * KIB,
  maxStreamWindow: 6 * MIB,
  initialConnectionWindow: 768 * KIB,
  maxConnectionWindow: 15 * MIB,
  maxBidirectionalStreams: 100,
  maxUnidirectionalStreams: 100,
  maxUdpPayloadSize: 1452,
  versions: [1, 2],
  retry: 'auto',
  maxHandshakes: 1024,
  maxConnections: 65_536,
  maxUnreadBytes: 1024 * MIB,
};

interface Rule {
  readonly expected: string;
  accepts(value: unknown): boolean;
}

function integer(min: number, max: number): Rule {
  return {
    expected: `an integer from ${min} to ${max}`,
    accepts: (value) => typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max,
  };
}

function oneOf(...values: unknown[]): Rule {
  return { expected: `one of ${values.join(', ')}`, accepts: (value) => values.includes(value) };
}

const MAX_INT32 = 2 ** 31 - 1;

const RULES: Record<keyof TransportOptions, Rule> = {
  idleTimeout: integer(0, MAX_INT32),
  handshakeTimeout: integer(1, MAX_INT32),
  keepAlive: oneOf(true, false),
  congestionControl: oneOf('cubic', 'newreno', 'bbr'),
  initialStreamWindow: integer(1, MAX_INT32),
  maxStreamWindow: integer(1, MAX_INT32),
  initialConnectionWindow: integer(1, MAX_INT32),
  maxConnectionWindow: integer(1, MAX_INT32),
  maxBidirectionalStreams: integer(0, 65_536),
  maxUnidirectionalStreams: integer(0, 65_536),
  maxUdpPayloadSize: integer(1200, 1452),
  versions: {
    expected: 'a list of 1, 2 or both',
    accepts: (value) => Array.isArray(value) && value.length > 0 && value.every((item) => item === 1 || item === 2),
  },
  retry: oneOf('auto', 'always', 'never'),
  maxHandshakes: integer(1, MAX_INT32),
  maxConnections: integer(1, MAX_INT32),
  maxUnreadBytes: integer(1, Number.MAX_SAFE_INTEGER),
};

/** Checks `options` and fills in the rest from `base`. Throws an error that names a bad option. */
export function resolveTransportOptions(
  options: TransportOptions | undefined,
  base: TransportConfig = DEFAULTS,
): TransportConfig {
  if (options === undefined) return base;
  if (typeof options !== 'object' || options === null) throw invalidOption('quic', 'must be an object');
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  for (const [name, value] of given) {
    if (!Object.hasOwn(RULES, name)) {
      throw invalidOption(`quic.${name}`, `is unknown. Use one of ${Object.keys(RULES).join(', ')}`);
    }
    const rule = RULES[name as keyof TransportOptions];
    if (!rule.accepts(value)) throw invalidOption(`quic.${name}`, `must be ${rule.expected}, not ${String(value)}`);
  }
  const config = { ...base, ...(Object.fromEntries(given) as TransportOptions) };
  for (const [initial, max] of [
    ['initialStreamWindow', 'maxStreamWindow'],
    ['initialConnectionWindow', 'maxConnectionWindow'],
  ] as const) {
    // Where only one of a pair is given, the other follows it.
    if (config[initial] <= config[max]) continue;
    if (options[max] === undefined) config[max] = config[initial];
    else if (options[initial] === undefined) config[initial] = config[max];
    else throw invalidOption(`quic.${initial}`, `must not exceed quic.${max}`);
  }
  config.peerStreamWindow = options.initialStreamWindow ?? Math.min(base.peerStreamWindow, config.initialStreamWindow);
  return config;
}
