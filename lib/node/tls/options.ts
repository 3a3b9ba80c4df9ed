import type { ConnectionOptions, TlsOptions } from 'node:tls';
import { isUint8Array } from 'node:util/types';
import { type CryptoProvider, getCryptoProvider } from '../../crypto/index.js';
import { checkOneOf } from '../checks.js';
import { invalidOption, invalidType, throwLater } from '../errors.js';

/** At least 32 random bytes, or a string as long. */
export type Secret = string | Uint8Array;

/** The TLS options that QUIC adds to Node's, in both roles. */
export interface QuicTlsOptions {
  /** Who computes QUIC's ciphers and key exchanges. Default `'node'`: `node:crypto`. */
  crypto?: 'node' | 'noble' | undefined;
  /** Whether a resumed connection may carry 0-RTT data, which an attacker can replay. Default false. */
  earlyData?: boolean | undefined;
}

export interface ServerTlsOptions extends TlsOptions, QuicTlsOptions {
  /**
   * The source of QUIC's ticket, token and stateless reset keys, for servers that share clients. Of a list, the first
   * seals and all open. Default: a random one.
   */
  secret?: Secret | readonly Secret[] | undefined;
}

export interface ClientTlsOptions
  extends Omit<ConnectionOptions, 'host' | 'port' | 'path' | 'socket' | 'session' | 'timeout' | 'lookup'>,
    QuicTlsOptions {
  /** From the `session` event of an earlier connection to the same server. */
  session?: Uint8Array | undefined;
}

/** Gets one line in the SSLKEYLOGFILE format, with its newline, as Node's `keylog` event does. */
export type KeylogListener = (line: Buffer) => void;

/** Anyone can fetch a ticket and try guesses against it offline, so a password is not enough. */
const MIN_SECRET_LENGTH = 32;

export function resolveCrypto(option: unknown): CryptoProvider {
  return getCryptoProvider(checkOneOf('crypto', option, ['node', 'noble']));
}

export function resolveSecrets(option: unknown): Uint8Array[] | undefined {
  if (option === undefined) return undefined;
  const secrets: unknown[] = Array.isArray(option) ? option : [option];
  if (secrets.length === 0) throw invalidOption('secret', 'must not be an empty list');
  return secrets.map((secret) => {
    if (typeof secret !== 'string' && !isUint8Array(secret)) {
      throw invalidType('secret', 'a string, a Uint8Array or a list of them', secret);
    }
    const bytes = Buffer.from(secret);
    if (bytes.length >= MIN_SECRET_LENGTH) return bytes;
    throw invalidOption('secret', `needs at least ${MIN_SECRET_LENGTH} bytes. Make one with "openssl rand -hex 32"`);
  });
}

export function toKeylog(listener: KeylogListener | undefined): ((line: string) => void) | undefined {
  if (listener === undefined) return undefined;
  return (line) => {
    try {
      listener(Buffer.from(line));
    } catch (error) {
      throwLater(error);
    }
  };
}
