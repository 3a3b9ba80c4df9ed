import { createHash, randomUUID } from 'node:crypto';
import { existsSync, linkSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { loadCredentials } from '../../crypto/index.js';
import { type CodedError, codedError } from '../errors.js';

/** The format's version, a digest of the hosts, and the start and end of validity in seconds. */
const FILE_NAME = /^pinned-v1-[\da-f]{8}-\d+-(\d+)\.pem$/;

/** Holds one PEM file, with a key and its certificate, for each period. Of several processes, the first makes it. */
export class CertificateFolder {
  readonly #path: string;
  readonly #prefix: string;

  constructor(path: string, hosts: readonly string[]) {
    this.#path = resolve(path);
    this.#prefix = `pinned-v1-${createHash('sha256').update(hosts.join()).digest('hex').slice(0, 8)}`;
  }

  obtain(validity: readonly Date[], make: () => string): string {
    const file = join(this.#path, `${[this.#prefix, ...validity.map((date) => date.getTime() / 1000)].join('-')}.pem`);
    try {
      if (!existsSync(file)) this.#add(file, make());
      const pem = readFileSync(file, 'latin1');
      loadCredentials({ key: Buffer.from(pem), cert: Buffer.from(pem) });
      return pem;
    } catch (cause) {
      const { code, message } = cause as CodedError;
      throw codedError(code, `"pinnedCertificate.folder" cannot hold ${file} (${message})`, { cause });
    }
  }

  #add(file: string, pem: string): void {
    mkdirSync(this.#path, { recursive: true, mode: 0o700 });
    const draft = join(this.#path, `.${randomUUID()}`);
    try {
      writeFileSync(draft, pem, { mode: 0o600, flush: true });
      // A link appears whole, and unlike a rename it does not replace what another process has put there.
      linkSync(draft, file);
    } catch (error) {
      if ((error as CodedError).code !== 'EEXIST') throw error;
    } finally {
      rmSync(draft, { force: true });
    }
    this.#removeExpired();
  }

  #removeExpired(): void {
    for (const name of readdirSync(this.#path)) {
      if (Number(FILE_NAME.exec(name)?.[1]) * 1000 < Date.now()) rmSync(join(this.#path, name), { force: true });
    }
  }
}
