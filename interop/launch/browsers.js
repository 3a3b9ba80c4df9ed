// Headless browsers that talk to loopback only. Both resolve to a puppeteer Browser: close it when done.
import { createHash, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { scratchFolder } from './process.js';
import { IS_ROOT, program } from './programs.js';

async function launch(options) {
  const { default: puppeteer } = await import('puppeteer-core');
  return puppeteer.launch({
    headless: true,
    timeout: 120_000,
    userDataDir: scratchFolder('profile'),
    ...options,
    env: { ...process.env, ...options.env },
  });
}

export const QUIET_CHROMIUM = [
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-domain-reliability',
  '--disable-gpu',
  '--no-pings',
  '--no-proxy-server',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1, EXCLUDE ::1',
];

function publicKeyHash(cert) {
  const spki = new X509Certificate(cert).publicKey.export({ type: 'spki', format: 'der' });
  return createHash('sha256').update(spki).digest('base64');
}

/**
 * WebTransport with `serverCertificateHashes` needs no option. For `https:` pages, `trust` lists certificates (PEM)
 * to accept; Chromium then moves to HTTP/3 by Alt-Svc, or with `forceQuic` uses nothing else.
 */
export function openChromium({ trust = [], forceQuic = false, args = [], env } = {}) {
  const flags = [...QUIET_CHROMIUM];
  if (IS_ROOT) flags.push('--no-sandbox');
  if (trust.length > 0) {
    flags.push(`--ignore-certificate-errors-spki-list=${trust.map(publicKeyHash).join(',')}`);
    // QUIC takes a private root only for hosts in this list, whatever their port.
    flags.push(`--origin-to-force-quic-on=${forceQuic ? '*' : 'localhost:1,127.0.0.1:1'}`);
  }
  return launch({ browser: 'chrome', executablePath: program('chromium'), args: [...flags, ...args], env });
}

export const QUIET_FIREFOX = {
  'app.normandy.enabled': false,
  'browser.region.network.url': '',
  'dom.push.connection.enabled': false,
  'extensions.systemAddon.update.enabled': false,
  'media.gmp-manager.updateEnabled': false,
  'network.captive-portal-service.enabled': false,
  'network.connectivity-service.enabled': false,
  'network.proxy.type': 0,
  'network.trr.mode': 5,
  // Every name is loopback, so whatever background service is left reaches nobody.
  'network.dns.native-is-localhost': true,
  'network.dns.native_https_query': false,
};

const forcedQuic = (hosts) => ({
  'network.http.http3.alt-svc-mapping-for-testing': hosts.map((host) => `${host};h3`).join(','),
  'network.http.http3.force-use-alt-svc-mapping-for-testing': true,
  'network.http.http3.backup_timer_delay': 0,
});

/**
 * As `openChromium`, but with any `trust` Firefox accepts every certificate. `aliases` are further names of 127.0.0.1
 * that `forceQuic` covers; `prefs` are about:config's.
 */
export function openFirefox({ trust = [], forceQuic = false, aliases = [], prefs, env } = {}) {
  return launch({
    browser: 'firefox',
    executablePath: program('firefox'),
    acceptInsecureCerts: trust.length > 0,
    extraPrefsFirefox: {
      ...QUIET_FIREFOX,
      'network.http.http3.disable_when_third_party_roots_found': false,
      ...(forceQuic ? forcedQuic(['localhost', '127.0.0.1', ...aliases]) : {}),
      ...prefs,
    },
    env,
  });
}

export const BROWSERS = { chromium: openChromium, firefox: openFirefox };

/** Opens an empty page on `http://127.0.0.1`, which is a secure context and so has WebTransport. */
export async function openBlankPage(browser) {
  const server = createServer((_request, response) => {
    response.writeHead(200, { 'content-type': 'text/html', connection: 'close' });
    response.end('<!doctype html><link rel="icon" href="data:,"><title>Quillon</title>');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  try {
    const page = await browser.newPage();
    await page.goto(`http://127.0.0.1:${server.address().port}/`, { timeout: 120_000 });
    return page;
  } finally {
    server.close();
    server.closeAllConnections();
  }
}
