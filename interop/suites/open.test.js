// `quillon open` with real browsers. Nothing drives them: the page reports to the server.
import { once } from 'node:events';
import { chmodSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { createServer, generateCertificate } from '../../dist/node/index.js';
import { QUIET_CHROMIUM, QUIET_FIREFOX } from '../launch/browsers.js';
import { Child, needs, program, run, scratchFolder } from '../launch/index.js';

const MAIN = join(import.meta.dirname, '../../dist/cli/main.js');
t.setTimeout(600_000);

const folder = scratchFolder('cert');
const { stdout: printed } = await run(process.execPath, [MAIN, 'cert', '--days', '2'], { cwd: folder });
const pinned = { key: readFileSync(join(folder, 'key.pem')), cert: readFileSync(join(folder, 'cert.pem')) };
const [pastedLines] = /^ {2}const value.*\}\);/ms.exec(printed);

async function serve(t, options, address, handler) {
  const server = createServer(options, handler).on('webtransport', (request) => request.accept());
  await once(server.listen(0, address), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return server.address().port;
}

/** The browser behind a script that keeps it to loopback. */
function quietBrowser(name) {
  const path = join(scratchFolder('browser'), name);
  const preferences = Object.entries(QUIET_FIREFOX).map((pair) => `user_pref(${JSON.stringify(pair).slice(1, -1)});`);
  const others = QUIET_CHROMIUM.filter((flag) => !flag.startsWith('--host-resolver-rules'));
  // Only the last --host-resolver-rules counts, so the command's own rule is extended.
  const script =
    name === 'firefox'
      ? `echo '${preferences.join('\n')}' >> "$2/user.js"`
      : `rules=--host-resolver-rules=
         for flag; do case $flag in "$rules"*) rules=$flag,;; esac; done
         set -- "$@" ${others.join(' ')} "\${rules}MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE ::1"`;
  writeFileSync(path, `#!/bin/sh\n${script}\nexec '${program(name)}' "$@"\n`);
  chmodSync(path, 0o755);
  return path;
}

for (const name of ['chromium', 'firefox']) {
  for (const [host, address] of [
    ['localhost', '127.0.0.1'],
    ['[::1]', '::1'],
  ]) {
    t.test(`${name} on ${host}, bound to ${address}`, needs(name), async (t) => {
      const otherPort = await serve(t, pinned, '127.0.0.1', (_req, res) => res.end());
      const page = `<script type="module">
        const outcome = (promise) => promise.then(() => 'works', () => 'fails');
        ${pastedLines.replace('localhost:4433', `127.0.0.1:${otherPort}`)}
        const report = new URLSearchParams({
          protocol: performance.getEntriesByType('navigation')[0].nextHopProtocol,
          webTransport: await outcome(new WebTransport(location.origin).ready),
          pastedLines: await outcome(session.ready),
          otherKey: await outcome(fetch('https://127.0.0.1:${otherPort}/', { mode: 'no-cors' })),
        });
        fetch('/report?' + report);
      </script>`;
      const versions = new Set();
      let report;
      const port = await serve(t, await generateCertificate({ days: 90 }), address, (req, res) => {
        versions.add(req.httpVersion);
        if (req.url.startsWith('/report?')) report = Object.fromEntries(new URLSearchParams(req.url.slice(8)));
        res.setHeader('content-type', 'text/html').end(page);
      });

      const TMPDIR = scratchFolder('tmp');
      const args = [MAIN, 'open', `https://${host}:${port}/`, '--browser', quietBrowser(name), '--', '--headless'];
      const open = new Child(process.execPath, args, { env: { TMPDIR } });
      t.teardown(() => open.stop());
      await open.waitFor(() => report, 120_000);
      t.same(report, { protocol: 'h3', webTransport: 'works', pastedLines: 'works', otherKey: 'fails' });
      t.same([...versions], ['3.0'], 'from the first request on');

      const profile = readdirSync(TMPDIR).find((entry) => entry.startsWith('quillon-profile-'));
      process.kill(open.pid, 'SIGINT');
      t.equal(await open.exited, 0);
      t.notOk(existsSync(join(TMPDIR, profile)), 'the profile is removed');
    });
  }
}
