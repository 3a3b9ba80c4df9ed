import { fromHex } from '../../bytes/index.js';
import type { RandomSource } from '../../crypto/index.js';
import { randomBelow } from '../random.js';

/** All that differs between QUIC versions 1 (RFC 9001 §5) and 2 (RFC 9369 §3). */
export interface Version {
  readonly number: number;
  readonly initialSalt: Uint8Array;
  readonly labelPrefix: string;
  readonly retryKey: Uint8Array;
  readonly retryNonce: Uint8Array;
  /** The long header's type bits for Initial. 0-RTT, Handshake and Retry follow, modulo 4. */
  readonly initialTypeBits: number;
}

export const VERSIONS: Readonly<Record<1 | 2, Version>> = {
  1: {
    number: 0x0000_0001,
    initialSalt: fromHex('38762cf7f55934b34d179ae6a4c80cadccbb7f0a'),
    labelPrefix: 'quic',
    retryKey: fromHex('be0c690b9f66575a1d766b54e368c84e'),
    retryNonce: fromHex('461599d35d632bf2239825bb'),
    initialTypeBits: 0,
  },
  2: {
    number: 0x6b33_43cf,
    initialSalt: fromHex('0dede3def700a6db819381be6e269dcbf9bd2ed9'),
    labelPrefix: 'quicv2',
    retryKey: fromHex('8fb4b01b56ac48e260fbcbcead7ccc92'),
    retryNonce: fromHex('d86969bc2d7c6d9990efb04a'),
    initialTypeBits: 1,
  },
};

export function findVersion(number: number): Version | undefined {
  if (number === VERSIONS[1].number) return VERSIONS[1];
  return number === VERSIONS[2].number ? VERSIONS[2] : undefined;
}

/** A version of the form 0x?a?a?a?a, which nobody may select (RFC 9000 §15). */
export function reservedVersion(random: RandomSource): number {
  return ((randomBelow(random, 2 ** 32) & 0xf0f0_f0f0) | 0x0a0a_0a0a) >>> 0;
}
