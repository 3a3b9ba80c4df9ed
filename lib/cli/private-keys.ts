import { closeSync, openSync, readSync, type Stats } from 'node:fs';
import { isBinaryKey, textOf } from '../crypto/index.js';

/** A key with its chain has under 20 KB, and with a bundle of all roots under 300. */
const SCANNED_SIZE = 512 * 1024;
const MAX_REMEMBERED_FILES = 10_000;

const KEYS_IN_TEXT = [
  // With some of its body, so that a script or a page that only names the marker is served.
  /-----BEGIN [A-Z\d ]{0,30}PRIVATE KEY( BLOCK)?-----(\s|\\[rn])*([\w-]+: |[A-Za-z\d+/]{32})/,
  /^PuTTY-User-Key-File-/,
  // A JSON Web Key with its private part.
  /^\s*[[{](?=.*"kty"\s*:).*"d"\s*:\s*"[\w-]{32}/s,
];

function readStart(path: string, size: number): Buffer {
  const bytes = Buffer.alloc(Math.min(size, SCANNED_SIZE));
  const descriptor = openSync(path, 'r');
  try {
    return bytes.subarray(0, readSync(descriptor, bytes));
  } finally {
    closeSync(descriptor);
  }
}

function holdsKey(bytes: Buffer): boolean {
  const text = textOf(bytes);
  return isBinaryKey(bytes) || KEYS_IN_TEXT.some((pattern) => pattern.test(text));
}

/** Tells a file that holds a private key by its contents, as a key may have any name. */
export class KeyDetector {
  readonly #known = new Map<string, { version: string; holdsKey: boolean }>();

  /** A file that cannot be read counts as one. */
  holdsKey(path: string, stats: Stats): boolean {
    if (!stats.isFile()) return false;
    const version = [stats.ino, stats.size, stats.mtimeMs, stats.ctimeMs].join();
    const known = this.#known.get(path);
    if (known?.version === version) return known.holdsKey;
    if (this.#known.size === MAX_REMEMBERED_FILES) this.#known.clear();
    try {
      const verdict = { version, holdsKey: holdsKey(readStart(path, stats.size)) };
      this.#known.set(path, verdict);
      return verdict.holdsKey;
    } catch {
      return true;
    }
  }
}
