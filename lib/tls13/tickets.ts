import { isUint8Array } from 'node:util/types';
import { copyBytes, encodeUtf8, equalBytes, Reader, Writer } from '../bytes/index.js';
import {
  AEAD_NONCE_LENGTH,
  AEAD_TAG_LENGTH,
  type Aead,
  type CryptoProvider,
  invalidOption,
  type RandomSource,
  randomBytes,
} from '../crypto/index.js';
import { hkdfExpandLabel } from './key-schedule.js';
import { DEFAULT_TICKET_LIFETIME, MAX_TICKET_LIFETIME, MIN_SECRET_LENGTH, TICKET_KEY_PERIOD } from './limits.js';
import { ReplayWindow } from './replay-window.js';

// A ticket is: version (1 byte), key period (4), nonce (12), then the state under AES-256-GCM with its tag.
// The version covers the format of the state too.
const VERSION = 1;
const NONCE_START = 5;
const STATE_START = NONCE_START + AEAD_NONCE_LENGTH;
const KEY_SALT = encodeUtf8('quillon ticket key 1');
const ISSUER_ID_LENGTH = 16;

/** The right to send early data once, to the one `TicketKeys` that granted it. */
export interface EarlyDataPass {
  readonly issuer: Uint8Array;
  readonly serial: number;
}

const periodAt = (time: number): number => Math.floor(time / TICKET_KEY_PERIOD);

/**
 * Seals and opens session tickets. Each key comes from a secret and the hour, so all servers that share the secrets
 * agree on it. Early data is another matter: only the instance that issued a ticket knows whether it has been used.
 */
export class TicketKeys {
  private secrets: readonly Uint8Array[] = [];
  /** The keys of each secret, by period. Only periods within a ticket's lifetime get in. */
  private readonly keys = new Map<number, Aead[]>();
  private earlyData: { readonly issuer: Uint8Array; readonly window: ReplayWindow } | undefined;

  /** The first secret seals and all open; each has at least 16 bytes. `lifetime` is in seconds. */
  constructor(
    secrets: readonly Uint8Array[],
    readonly lifetime: number = DEFAULT_TICKET_LIFETIME,
  ) {
    if (!Number.isInteger(lifetime) || lifetime < 1 || lifetime > MAX_TICKET_LIFETIME) {
      throw invalidOption('sessionTimeout', `must be a whole number of seconds from 1 to ${MAX_TICKET_LIFETIME}.`);
    }
    this.setSecrets(secrets);
  }

  setSecrets(secrets: readonly Uint8Array[]): void {
    const isSecret = (secret: unknown): boolean => isUint8Array(secret) && secret.length >= MIN_SECRET_LENGTH;
    if (secrets.length === 0 || !secrets.every(isSecret)) {
      throw invalidOption('secret', `must be one or more values of at least ${MIN_SECRET_LENGTH} random bytes.`);
    }
    this.secrets = secrets.map(copyBytes);
    this.keys.clear();
  }

  seal(crypto: CryptoProvider, random: RandomSource, now: number, state: Uint8Array): Uint8Array {
    const period = periodAt(now);
    const nonce = randomBytes(random, AEAD_NONCE_LENGTH);
    const writer = new Writer(STATE_START + state.length + AEAD_TAG_LENGTH);
    writer.uint8(VERSION).uint32(period).bytes(nonce).bytes(state);
    this.keysOf(crypto, period, now)[0].seal(nonce, writer.buffer, 0, STATE_START, writer.offset);
    return writer.buffer;
  }

  /** Returns null for a ticket that is damaged, too old, or not sealed with one of the secrets. */
  open(crypto: CryptoProvider, now: number, ticket: Uint8Array): Uint8Array | null {
    if (ticket.length < STATE_START + AEAD_TAG_LENGTH || ticket[0] !== VERSION) return null;
    const period = new Reader(ticket, 1).uint32();
    if (!this.isCurrent(period, now)) return null;
    for (const key of this.keysOf(crypto, period, now)) {
      const state = key.open(ticket.subarray(NONCE_START, STATE_START), ticket, 0, STATE_START, ticket.length);
      if (state) return state;
    }
    return null;
  }

  grantEarlyData(random: RandomSource): EarlyDataPass {
    // The id is new in each process, so neither a restart nor another worker honours a pass again.
    this.earlyData ??= { issuer: randomBytes(random, ISSUER_ID_LENGTH), window: new ReplayWindow() };
    return { issuer: this.earlyData.issuer, serial: this.earlyData.window.issue() };
  }

  redeemEarlyData({ issuer, serial }: EarlyDataPass): boolean {
    return !!this.earlyData && equalBytes(issuer, this.earlyData.issuer) && this.earlyData.window.redeem(serial);
  }

  /** The next period counts too, for a machine whose clock is ahead. */
  private isCurrent(period: number, now: number): boolean {
    return period >= periodAt(now - 1000 * this.lifetime) && period <= periodAt(now) + 1;
  }

  private keysOf(crypto: CryptoProvider, period: number, now: number): Aead[] {
    const known = this.keys.get(period);
    if (known) return known;
    for (const old of this.keys.keys()) if (!this.isCurrent(old, now)) this.keys.delete(old);
    const context = new Writer().uint32(period).finish();
    const keys = this.secrets.map((secret) => {
      const root = crypto.hkdfExtract('sha256', KEY_SALT, secret);
      return crypto.createAead('aes-256-gcm', hkdfExpandLabel(crypto, 'sha256', root, 'ticket', context, 32));
    });
    this.keys.set(period, keys);
    return keys;
  }
}
