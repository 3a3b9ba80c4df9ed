// The matrix itself: its cells can fail, and it says so.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { needs, program, run, scratchFolder } from '../launch/index.js';

const RUN = join(import.meta.dirname, '../run.js');
const matrix = (args, env) => run(process.execPath, [RUN, ...args], { env, timeout: 110_000 });

t.test('cells fail without their feature', needs('gtlsclient'), async (t) => {
  const cases = 'handshake,chacha20,hello-retry,resumption,0-rtt,key-update-*,retry,v2,migration,amplification';
  const { code, stdout } = await matrix([
    '--switch-off',
    '--peer',
    'ngtcp2-client',
    '--case',
    cases,
    '--logs',
    scratchFolder(),
  ]);
  t.equal(code, 0);
  t.match(stdout, /handshake .*wrong hash/);
  t.equal(stdout.match(/: No evidence that/g).length, 10);
});

t.test('a failure gives exit code 1, and a capture that Wireshark decrypts', needs('curl', 'tshark'), async (t) => {
  const logs = scratchFolder();
  const { code, stdout } = await matrix(['--try-unsupported', '--peer', 'curl', '--case', 'migration', '--logs', logs]);
  t.equal(code, 1);
  t.match(stdout, /^FAIL curl-client migration: No evidence/m);
  const file = (name) => join(logs, 'curl-client/migration', name);
  t.strictSame(readdirSync(file('')), ['client.log', 'keys.log', 'result.txt', 'server.log', 'wire.pcap', 'wire.txt']);
  t.match(readFileSync(file('wire.txt'), 'utf8'), /HANDSHAKE_DONE/);
  const tshark = await run(program('tshark'), ['-r', file('wire.pcap'), '-o', `tls.keylog_file:${file('keys.log')}`]);
  t.match(tshark.stdout, /STREAM\(0\)/);
});

t.test('a missing peer is shown, and fails only under CI', async (t) => {
  const empty = scratchFolder();
  // An empty list of unpacked packages, so that none is installed.
  const env = { PATH: empty, QUILLON_PEERS: t.testdir({ ready: '' }) };
  const args = ['--peer', 'caddy', '--case', 'handshake', '--logs', empty];
  t.match(await matrix(args, { ...env, CI: '' }), { code: 0, stdout: /caddy is not installed: install Caddy/ });
  t.equal((await matrix(args, { ...env, CI: 'true' })).code, 1);
});

t.test('a peer that cannot be built is shown, with the toolchain to install', async (t) => {
  const env = { PATH: scratchFolder(), QUILLON_PEERS: t.testdir({ ready: '' }), CI: '' };
  const args = ['--peer', 'quic-go,webtransport-go,wtransport', '--case', 'handshake', '--logs', scratchFolder()];
  const { code, stdout } = await matrix(args, env);
  t.equal(code, 0);
  t.match(
    stdout,
    /go-peer is not installed: install Go.*wtransport-peer is not installed: install Rust.*6 not installed/s,
  );
});

t.test('an unknown name is refused', async (t) => {
  t.match(await matrix(['--case', 'rerty']), { code: 2, stderr: /no case "rerty"/ });
});
