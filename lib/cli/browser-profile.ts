// What makes a browser speak HTTP/3 to one server whose certificate no public authority has signed. Trusting the
// certificate is not enough: with a private authority, both families of browsers stay on TCP.
import { createHash, type X509Certificate } from 'node:crypto';
import { mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { type Browser, SNAP_COMMANDS } from './browsers.js';

export interface Target {
  readonly url: URL;
  readonly certificate: X509Certificate;
  /** Where the server answered, for a name that has several addresses. */
  readonly address: string | undefined;
}

const SHA_256_OID = 'OID.2.16.840.1.101.3.4.2.1';

export const portOf = (url: URL): number => Number(url.port || 443);

/** A new empty folder that the browser can read. */
export function createProfile({ path }: Browser): string {
  // A snap has a /tmp of its own.
  const parent = dirname(path) === SNAP_COMMANDS ? join(homedir(), 'snap', basename(path), 'common') : tmpdir();
  mkdirSync(parent, { recursive: true });
  return mkdtempSync(join(parent, 'quillon-profile-'));
}

function prepareChromium(profile: string, { url, certificate, address }: Target): string[] {
  const origin = `${url.hostname}:${portOf(url)}`;
  const publicKey = certificate.publicKey.export({ type: 'spki', format: 'der' });
  const flags = [
    `--user-data-dir=${profile}`,
    `--origin-to-force-quic-on=${origin}`,
    `--ignore-certificate-errors-spki-list=${createHash('sha256').update(publicKey).digest('base64')}`,
    '--no-first-run',
    '--no-default-browser-check',
  ];
  // Over QUIC, Chromium tries only the first address of a name.
  if (address) flags.push(`--host-resolver-rules=MAP ${origin} ${address.includes(':') ? `[${address}]` : address}`);
  // Without this it refuses to start as root, as in a container.
  if (process.getuid?.() === 0) flags.push('--no-sandbox');
  return flags;
}

function prepareFirefox(profile: string, { url, certificate, address }: Target): string[] {
  const port = portOf(url);
  const preferences = {
    'network.http.http3.disable_when_third_party_roots_found': false,
    // As if it had seen Alt-Svc, so that the first load is over HTTP/3 too, and TCP does not race it.
    'network.http.http3.alt-svc-mapping-for-testing': `${url.hostname};h3=:${port}`,
    'network.http.http3.force-use-alt-svc-mapping-for-testing': true,
    'network.http.http3.backup_timer_delay': 0,
    // Over QUIC it tries only the first address of a name, which is the IPv4 one.
    'network.dns.preferIPv6': address?.includes(':') ?? false,
    'browser.aboutwelcome.enabled': false,
    'browser.preonboarding.enabled': false,
    'browser.shell.checkDefaultBrowser': false,
    'browser.startup.homepage_override.mstone': 'ignore',
    'datareporting.policy.dataSubmissionEnabled': false,
  };
  const lines = Object.entries(preferences).map((pair) => `user_pref(${JSON.stringify(pair).slice(1, -1)});\n`);
  writeFileSync(join(profile, 'user.js'), lines.join(''));
  // The exception that a user would add by hand: for this host, port and certificate.
  const exception = `${url.hostname}:${port}:\t${SHA_256_OID}\t${certificate.fingerprint256}\t\n`;
  writeFileSync(join(profile, 'cert_override.txt'), exception);
  // On Windows the program that is started would end at once, and the profile with it.
  return ['--profile', profile, '--no-remote', ...(process.platform === 'win32' ? ['--wait-for-browser'] : [])];
}

/** Fills `profile`, and returns the browser's flags. */
export function prepareProfile(browser: Browser, profile: string, target: Target): string[] {
  return browser.isFirefox ? prepareFirefox(profile, target) : prepareChromium(profile, target);
}
