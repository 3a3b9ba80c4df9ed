import type { ListenOptions } from 'node:net';
import { codedRangeError, codedTypeError } from '../errors.js';
import type { BindOptions } from '../udp/index.js';

export type ListenTarget = ListenOptions & { reusePort?: boolean };

/** The port, host and flags in any call form of `net.Server.listen`, without its callback. */
export function listenTarget(args: readonly unknown[]): ListenTarget {
  const [first, second] = args;
  if (typeof first === 'object' && first !== null) return first;
  if (typeof first === 'string' && !(Number(first) >= 0)) return { path: first };
  return { port: (first ?? 0) as number, host: typeof second === 'string' ? second : undefined };
}

export function wantsAnyPort(target: ListenTarget): boolean {
  return 'port' in target && !Number(target.port);
}

/** For a second try: Node listens to the signal since the first. */
export function withoutSignal([first, ...rest]: readonly unknown[]): unknown[] {
  return [typeof first === 'object' && first !== null ? { ...first, signal: undefined } : first, ...rest];
}

export function bindOptions({ host, ipv6Only, exclusive, reusePort }: ListenTarget, port: number): BindOptions {
  return { port, host: host || undefined, ipv6Only, exclusive, reusePort };
}

/** For `tcp: false`, where Node does not get to check the arguments. */
export function udpOnlyPort(target: ListenTarget): number {
  if (!('port' in target)) {
    throw codedTypeError('ERR_INVALID_ARG_VALUE', 'With "tcp: false", listen() needs a port, not a path or a handle');
  }
  const given: unknown = target.port ?? 0;
  const port = typeof given === 'string' && given.trim() !== '' ? Number(given) : given;
  if (typeof port === 'number' && Number.isInteger(port) && port >= 0 && port <= 65_535) return port;
  throw codedRangeError('ERR_SOCKET_BAD_PORT', `The port must be an integer from 0 to 65535, not ${String(given)}`);
}
