import { checkFunction } from '../checks.js';
import { invalidOption, invalidType } from '../errors.js';

export interface CommonOptions {
  /** The application protocol, or several with the preferred one first. QUIC has no connection without one. */
  alpn: string | readonly string[];
  /** Gets each secret as a line in the SSLKEYLOGFILE format. */
  keylog?: ((line: Buffer) => void) | undefined;
}

/** Returns the protocols. */
export function checkCommonOptions(options: CommonOptions): string[] {
  if (typeof options !== 'object' || options === null) throw invalidType('options', 'an object', options);
  checkFunction('keylog', options.keylog);
  const protocols = [options.alpn].flat();
  const isProtocol = (name: unknown): boolean =>
    typeof name === 'string' && name !== '' && Buffer.byteLength(name) < 256;
  if (protocols.length > 0 && protocols.every(isProtocol)) return protocols;
  throw invalidOption('alpn', 'must name the application protocol in 1 to 255 bytes, or be a list of such names');
}
