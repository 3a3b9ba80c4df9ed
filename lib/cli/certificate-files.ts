import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { explainWrongFile, isPfx, loadCredentials, readAuthorities, textOf } from '../crypto/index.js';
import { createSecureContext, type ServerOptions } from '../node/index.js';
import { codedError } from '../node/internal.js';
import { usageError } from './command.js';

/** Reads the file that an option names for its certificates. */
export function readCertificates(option: string, file: string): Buffer {
  const bytes = readFileSync(file);
  if (readAuthorities(bytes).length > 0) return bytes;
  throw usageError(
    `--${option} takes a PEM certificate, and ${file} has none. ${explainWrongFile(bytes, 'certificate')}`,
  );
}

function readFiles(certFile: string, keyFile: string | undefined): ServerOptions {
  const bytes = readFileSync(certFile);
  if (keyFile === undefined && isPfx(bytes)) return { pfx: bytes };
  const cert = readCertificates('cert', certFile);
  const key = keyFile === undefined ? cert : readFileSync(keyFile);
  if (textOf(key).includes('PRIVATE KEY-----')) return { key, cert };
  const cure = keyFile === undefined ? 'Name one with --key' : explainWrongFile(key, 'key');
  throw usageError(`${keyFile ?? certFile} has no PEM key. ${cure}`);
}

/** A server's key and certificate, in any form that `createServer` reads. Errors name the files. */
export function readCredentials(
  certFile: string,
  keyFile: string | undefined,
  passphrase = process.env.QUILLON_PASSPHRASE,
): ServerOptions {
  const options = { ...readFiles(certFile, keyFile), passphrase };
  try {
    createSecureContext(options);
    return options;
  } catch (error) {
    const { code = 'ERR_QUILLON_CERTIFICATE', message } = error as NodeJS.ErrnoException;
    const reworded = message
      .replace(/The option "(key|cert|pfx)"/, (_, name) => (name === 'key' ? (keyFile ?? certFile) : certFile))
      .replace('"key" and "cert"', '--cert')
      .replaceAll('"passphrase"', '--passphrase');
    throw codedError(code, reworded);
  }
}

/** The certificate that a server shows, from the file that it serves it from. */
export function readServerCertificate(file: string, passphrase?: string): X509Certificate {
  if (!isPfx(readFileSync(file))) return new X509Certificate(readAuthorities(readCertificates('cert', file))[0].pem);
  return loadCredentials(readCredentials(file, undefined, passphrase))[0].leaf;
}
