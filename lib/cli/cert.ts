import { X509Certificate } from 'node:crypto';
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { normalizeHosts } from '../crypto/index.js';
import { generateCertificate } from '../node/index.js';
import { codedError } from '../node/internal.js';
import {
  authority,
  DEFAULT_PORT,
  ExitCode,
  openCommand,
  parse,
  type Quantity,
  readQuantity,
  usageError,
} from './command.js';

const KEY_TYPES = ['ec', 'rsa', 'ed25519'] as const;
const DAYS: Quantity = { min: 1, max: 3650, integer: true, expected: 'a whole number from 1 to 3650' };
/** W3C WebTransport, "custom certificate requirements". */
const MAX_PINNED_DAYS = 14;

export const usage: string = `Usage: quillon cert [host...] [options]

Writes a self-signed cert.pem and its key.pem, for the given names and addresses
(default: localhost, 127.0.0.1 and ::1), and prints how to reach it from a browser.

  --out <dir>        where to write them (default: here)
  --days <n>         default 13; browsers pin none that lasts over ${MAX_PINNED_DAYS}
  --type <type>      ec (default), rsa or ed25519; browsers pin only ec
  --force            replace existing files`;

function pageLines(host: string, hash: string): string {
  return `To open WebTransport to it from a page, with no flag and no trust:

  const value = Uint8Array.from(atob('${hash}'), (c) => c.charCodeAt(0));
  const session = new WebTransport('https://${authority(host, DEFAULT_PORT)}/', {
    serverCertificateHashes: [{ algorithm: 'sha-256', value }],
  });`;
}

export async function run(args: string[]): Promise<number> {
  const { values, positionals: hosts } = parse(
    args,
    { out: { type: 'string' }, days: { type: 'string' }, type: { type: 'string' }, force: { type: 'boolean' } },
    Infinity,
  );
  const keyType = KEY_TYPES.find((type) => type === (values.type ?? 'ec'));
  if (keyType === undefined) throw usageError(`--type takes ${KEY_TYPES.join(', ')}, not "${values.type}"`);
  const days = readQuantity('days', values.days, DAYS);
  const folder = values.out ?? '.';
  const [keyFile, certFile] = [join(folder, 'key.pem'), join(folder, 'cert.pem')];
  const existing = [keyFile, certFile].filter((file) => existsSync(file));
  if (existing.length > 0 && !values.force) {
    throw codedError('EEXIST', `${existing[0]} exists. Replace it with --force, or choose a folder with --out`);
  }

  const options = { hosts: hosts.length > 0 ? hosts : undefined, days, keyType };
  const { key, cert, hash } = await generateCertificate(options).catch((error: NodeJS.ErrnoException) => {
    throw error.code === 'ERR_INVALID_ARG_VALUE'
      ? usageError(error.message.replace('The option "hosts"', 'The list of hosts'))
      : error;
  });
  mkdirSync(folder, { recursive: true });
  // A file that is written over would keep its old permissions.
  for (const file of existing) rmSync(file);
  writeFileSync(keyFile, key, { mode: 0o600, flag: 'wx' });
  writeFileSync(certFile, cert, { flag: 'wx' });

  const { subjectAltName, validTo } = new X509Certificate(cert);
  console.log(`Wrote ${keyFile} and ${certFile}\nHosts:   ${subjectAltName}\nExpires: ${validTo}`);
  const base64 = Buffer.from(hash).toString('base64');
  console.log(`SHA-256: ${base64}\n`);
  const host = normalizeHosts(options.hosts)[0].replace('*', 'www');
  if (keyType !== 'ed25519') {
    const command = openCommand(host, DEFAULT_PORT, certFile);
    console.log(`To see its pages over HTTP/3, once your server listens on port ${DEFAULT_PORT}:\n\n  ${command}\n`);
  }
  console.log(
    keyType === 'ec' && (days ?? 0) <= MAX_PINNED_DAYS
      ? pageLines(host, base64)
      : `Browsers will not pin this one: that takes --type ec and at most ${MAX_PINNED_DAYS} days.`,
  );
  return ExitCode.success;
}
