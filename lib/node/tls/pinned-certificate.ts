import { createHash, generateKeyPairSync, X509Certificate } from 'node:crypto';
import type { SecureContextOptions, Server } from 'node:tls';
import { normalizeHosts, selfSign } from '../../crypto/index.js';
import { cluster } from '../builtins.js';
import { checkKnownKeys, checkObject, checkString } from '../checks.js';
import { invalidOption } from '../errors.js';
import { warnOnce } from '../insight/index.js';
import { CertificateFolder } from './certificate-folder.js';

export interface PinnedCertificateOptions {
  /** DNS names and IP addresses. Default: `localhost`, `127.0.0.1` and `::1`. A client that pins checks no name. */
  hosts?: readonly string[] | undefined;
  /** How long each certificate is valid, up to 14. It is replaced after half that time. Default 13. */
  days?: number | undefined;
  /** Keeps the certificates, with their keys, for restarts and for other processes. Default: none. */
  folder?: string | undefined;
}

/** An entry of `serverCertificateHashes`. In JSON, `value` is an array of numbers. */
export interface CertificateHash {
  algorithm: 'sha-256';
  value: Uint8Array<ArrayBuffer>;
}

const OPTION = 'pinnedCertificate';
const DAY = 86_400_000;
/** W3C WebTransport, "custom certificate requirements". */
const MAX_DAYS = 14;
/** A certificate counts in whole seconds, and must have some to spare on each side of its turn. */
const MIN_LIFETIME = 8000;
/** Timers stand still while the machine sleeps, and do not follow a clock that is set. */
const CLOCK_CHECK_INTERVAL = 10_000;

function lifetimeOf(days: unknown = 13): number {
  const lifetime = typeof days === 'number' ? Math.round((days * DAY) / 4000) * 4000 : Number.NaN;
  if (lifetime >= MIN_LIFETIME && lifetime <= MAX_DAYS * DAY) return lifetime;
  throw invalidOption(`${OPTION}.days`, `must be a number that gives from 8 seconds to ${MAX_DAYS} days.`);
}

function hashOf(pem: string): CertificateHash {
  // Deno reads only the first block, which is the key.
  const { raw } = new X509Certificate(pem.slice(pem.indexOf('-----BEGIN CERTIFICATE-----')));
  const value = new Uint8Array(createHash('sha256').update(raw).digest());
  // JSON would make an object of it, with a key for each byte.
  Object.defineProperty(value, 'toJSON', { value: (): number[] => Array.from(value) });
  return { algorithm: 'sha-256', value };
}

/**
 * Keeps a server's self-signed certificate fresh. Time is cut into turns of half a lifetime, counted from 1970, so
 * that processes agree on them. Each certificate is valid for a quarter of its lifetime on both sides of its turn,
 * for clients whose clocks are wrong.
 */
export class PinnedCertificate {
  readonly #server: Server;
  readonly #hosts: readonly string[];
  readonly #turnLength: number;
  readonly #folder: CertificateFolder | undefined;
  #otherOptions: SecureContextOptions;
  #turn = Number.NaN;
  /** Each is a key and its certificate, in PEM. */
  #current = '';
  #next = '';
  #hashes: CertificateHash[] = [];
  #timer: NodeJS.Timeout | undefined;

  /** The server gets its first certificate from `refresh`. */
  constructor(server: Server, option: true | PinnedCertificateOptions, otherOptions: SecureContextOptions) {
    const options = option === true ? {} : (checkObject(OPTION, option) ?? {});
    checkKnownKeys(OPTION, options, ['hosts', 'days', 'folder']);
    const folder = checkString(`${OPTION}.folder`, options.folder);
    if (!folder && cluster().isWorker) {
      throw invalidOption(`${OPTION}.folder`, 'is needed in a cluster, so that the workers share their certificates.');
    }
    this.#server = server;
    this.#hosts = normalizeHosts(options.hosts);
    this.#turnLength = lifetimeOf(options.days) / 2;
    this.#folder = folder ? new CertificateFolder(folder, this.#hosts) : undefined;
    this.#otherOptions = otherOptions;
    server.on('listening', () => this.#watchClock()).on('close', () => clearTimeout(this.#timer));
  }

  /** Has `apply` take the options with the current certificate, and keeps them for the certificates after it. */
  setContext(options: SecureContextOptions, apply: (options: SecureContextOptions) => void): void {
    if (options.key || options.cert || options.pfx) {
      throw invalidOption(OPTION, 'makes the certificate. Remove it, or "key", "cert" and "pfx".');
    }
    apply({ ...options, key: this.#current, cert: this.#current });
    this.#otherOptions = options;
  }

  /** The current one and the next. */
  hashes(): CertificateHash[] {
    this.refresh();
    return [...this.#hashes];
  }

  refresh(): void {
    const turn = Math.floor(Date.now() / this.#turnLength);
    if (turn === this.#turn) return;
    this.#current = turn === this.#turn + 1 ? this.#next : this.#obtain(turn);
    this.#next = this.#obtain(turn + 1);
    this.#hashes = [this.#current, this.#next].map(hashOf);
    this.#turn = turn;
    this.#server.setSecureContext(this.#otherOptions);
  }

  #watchClock(): void {
    this.refresh();
    const untilNextTurn = (this.#turn + 1) * this.#turnLength - Date.now();
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#watchClock(), Math.min(untilNextTurn, CLOCK_CHECK_INTERVAL)).unref();
  }

  #obtain(turn: number): string {
    const validity = [new Date((turn - 0.5) * this.#turnLength), new Date((turn + 1.5) * this.#turnLength)] as const;
    const make = (): string => {
      const { key, cert } = selfSign(generateKeyPairSync('ec', { namedCurve: 'P-256' }), this.#hosts, validity);
      return key + cert;
    };
    try {
      return this.#folder?.obtain(validity, make) ?? make();
    } catch (error) {
      // At start this is a mistake to mend. Later, the server must go on.
      if (Number.isNaN(this.#turn)) throw error;
      warnOnce('QUILLON_CERTIFICATE_FOLDER', `${(error as Error).message}. The next certificate is only in memory`);
      return make();
    }
  }
}
