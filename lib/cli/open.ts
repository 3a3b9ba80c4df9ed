import { spawn } from 'node:child_process';
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { isIP } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { codedError, connectQuic } from '../node/internal.js';
import { createProfile, portOf, prepareProfile, type Target } from './browser-profile.js';
import { BROWSER_NAMES, type Browser, findBrowser } from './browsers.js';
import { readServerCertificate } from './certificate-files.js';
import { ExitCode, interrupted, isLoopback, parse, readUrl, usageError } from './command.js';

const HANDSHAKE_TIMEOUT = 5000;
const LINGER = 2000;
const MAX_LOG_LENGTH = 600;

export const usage: string = `Usage: quillon open <url> [options] [-- browser flags]

Starts a browser that speaks HTTP/3 to a development server, with a new profile
that makes an exception for that server's key alone. Ends with the browser.

  --browser <name>   ${BROWSER_NAMES.join(', ')} or a path (default: the first found)
  --cert <file>      the server's certificate, in PEM or a pfx; without it, the URL
                     must be on loopback, and the server is asked
  --passphrase <text>
                     of the pfx (default: $QUILLON_PASSPHRASE)`;

/** Only for loopback, where nobody can stand between us and the server. It sends no request. */
async function askServer(url: URL, host: string): Promise<Target> {
  const isName = isIP(host) === 0;
  const connection = await connectQuic({
    // Browsers take every name below localhost for loopback, whatever DNS says.
    host: isName ? 'localhost' : host,
    servername: isName ? host : undefined,
    port: portOf(url),
    alpn: 'h3',
    rejectUnauthorized: false,
    quic: { handshakeTimeout: HANDSHAKE_TIMEOUT },
  }).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'ERR_QUIC_NO_ANSWER') throw error;
    throw codedError(error.code, `No HTTP/3 server answers at ${url.host}. Start it first`);
  });
  const certificate = new X509Certificate(connection.getPeerCertificate().raw);
  const address = isIP(host) !== 4 ? connection.remoteAddress : undefined;
  void connection.close();
  return { url, certificate, address };
}

async function findTarget(url: URL, given: X509Certificate | undefined): Promise<Target> {
  const host = url.hostname.replace(/^\[|\]$/g, '');
  if (!isLoopback(host)) {
    if (given) return { url, certificate: given, address: undefined };
    throw usageError(
      `${host} is not a loopback address, so anyone could answer for it. Give its certificate with --cert`,
    );
  }
  if (!given) return askServer(url, host);
  // The server may be started later.
  const found = await askServer(url, host).catch(() => undefined);
  if (found && !found.certificate.raw.equals(given.raw)) {
    throw codedError('ERR_QUILLON_CERTIFICATE', `${url.host} shows another certificate than that of --cert`);
  }
  return { url, certificate: given, address: found?.address };
}

/** Resolves when the browser has been closed, or has been stopped by Ctrl-C. */
async function runBrowser({ path }: Browser, args: readonly string[]): Promise<void> {
  const child = spawn(path, args, { stdio: ['ignore', 'ignore', 'pipe'] });
  let log = '';
  let isStopped = false;
  child.stderr.on('data', (chunk: Buffer) => {
    log = (log + chunk).slice(-MAX_LOG_LENGTH);
  });
  void interrupted().then(() => {
    isStopped = true;
    child.kill();
  });
  const logEnded = once(child.stderr, 'close');
  const [code, signal] = await once(child, 'exit');
  // The browser's other processes hold the pipe, and write to the profile, for a moment longer or for good.
  await Promise.race([logEnded, delay(LINGER, undefined, { ref: false })]);
  child.stderr.destroy();
  if (code === 0 || isStopped || signal === 'SIGINT') return;
  throw codedError('ERR_QUILLON_BROWSER', `${path} ended with ${signal ?? code}: ${log.trim().replace(/\s+/g, ' ')}`);
}

export async function run(args: string[]): Promise<number> {
  const end = args.includes('--') ? args.indexOf('--') : args.length;
  const { values, positionals } = parse(
    args.slice(0, end),
    { browser: { type: 'string' }, cert: { type: 'string' }, passphrase: { type: 'string' } },
    1,
  );
  const url = readUrl(positionals[0]);
  // Neither browser can be told to use HTTP/3 with an IPv6 address. For loopback, a name stands in.
  if (url.hostname.startsWith('[') && url.hostname !== '[::1]') {
    throw usageError(`Browsers cannot be made to use HTTP/3 with ${url.hostname}. Use a name or an IPv4 address`);
  }
  // The host goes into flags and preferences, where a comma or a semicolon would mean something.
  if (!/^([\w.-]+|\[::1\])$/.test(url.hostname)) throw usageError(`"${url.hostname}" is not a host name`);
  const given = values.cert === undefined ? undefined : readServerCertificate(values.cert, values.passphrase);
  const target = await findTarget(url, given);
  if (target.certificate.publicKey.asymmetricKeyType?.startsWith('ed')) {
    throw codedError('ERR_QUILLON_CERTIFICATE', 'Browsers take no Ed25519 or Ed448 key. Make one with "quillon cert"');
  }

  if (url.hostname === '[::1]') url.hostname = 'localhost';

  const browser = findBrowser(values.browser);
  const profile = createProfile(browser);
  try {
    const flags = prepareProfile(browser, profile, target);
    console.log(`Opening ${url.href} in ${browser.path}. Close the browser, or press Ctrl-C, to end.`);
    await runBrowser(browser, [...flags, ...args.slice(end + 1), url.href]);
  } finally {
    rmSync(profile, { recursive: true, force: true, maxRetries: 10 });
  }
  return ExitCode.success;
}
