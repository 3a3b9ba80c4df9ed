import { resolveTransportOptions } from '../../quic/index.js';
import { checkBoolean, checkFunction } from '../checks.js';
import { invalidOption, invalidType } from '../errors.js';

export interface CommonOptions {
  /** The application protocol, or several with the preferred one first. QUIC has no connection without one. */
  alpn: string | readonly string[];
  /** Gets each secret as a line in the SSLKEYLOGFILE format. */
  keylog?: ((line: Buffer) => void) | undefined;
}

/** Options that look as if they worked here, with what to do instead. Ignoring one would leave a limit unenforced. */
const MISPLACED: ReadonlyMap<string, string> = new Map([
  ...Object.keys(resolveTransportOptions(undefined)).map((name) => [name, `Use "quic.${name}"`] as const),
  ['timeout', 'Use "quic.idleTimeout"'],
  ['blockList', 'Check "remoteAddress" of each connection'],
]);

/** As in `node:net`, a port may be a string of digits, such as `process.env.PORT`. */
export function toPort<T>(port: T): T | number {
  return typeof port === 'string' && /^\d+$/.test(port) ? Number(port) : port;
}

/** Returns the protocols. */
export function checkCommonOptions(options: CommonOptions): string[] {
  if (typeof options !== 'object' || options === null) throw invalidType('options', 'an object', options);
  for (const [name, cure] of MISPLACED) {
    if (Reflect.get(options, name) !== undefined) throw invalidOption(name, `has no effect here. ${cure}`);
  }
  // Node reads any other value as false, and then lets every client in.
  checkBoolean('requestCert', Reflect.get(options, 'requestCert'));
  checkFunction('keylog', options.keylog);
  const protocols = [options.alpn].flat();
  const isProtocol = (name: unknown): boolean =>
    typeof name === 'string' && name !== '' && Buffer.byteLength(name) < 256;
  if (protocols.length > 0 && protocols.every(isProtocol)) return protocols;
  throw invalidOption('alpn', 'must name the application protocol in 1 to 255 bytes, or be a list of such names');
}
