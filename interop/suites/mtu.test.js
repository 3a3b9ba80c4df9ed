// RFC 9000 §14: downloads are not sent in IP fragments. Each runs in a network namespace of its own, on its loopback.
import t from 'tap';
import { IS_ROOT, needs, program, run } from '../launch/index.js';

const PROGRAM = `
  import { once } from 'node:events';
  import { readFileSync } from 'node:fs';
  import { createServer, generateCertificate } from '${new URL('../../dist/node/index.js', import.meta.url)}';
  import { authority, gtlsclient, scratchFolder } from '${new URL('../launch/index.js', import.meta.url)}';

  const server = createServer(await generateCertificate(), (req, res) => res.end(Buffer.alloc(1e6)));
  await once(server.listen(0), 'listening');
  const downloads = [];
  for (const host of ['127.0.0.1', '::1']) {
    const before = server.stats();
    const folder = scratchFolder();
    await gtlsclient(['https://' + authority(host, server.address().port) + '/file'], ['-q', '--no-pmtud', '--download=' + folder]);
    const after = server.stats();
    const size = (after.bytesSent - before.bytesSent) / (after.datagramsSent - before.datagramsSent);
    downloads.push({ length: readFileSync(folder + '/file').length, size });
  }
  const [names, values] = readFileSync('/proc/net/snmp', 'utf8').split('\\n').map((line) => line.split(' '));
  const ipv6 = /Ip6FragOKs\\s+(\\d+)/.exec(readFileSync('/proc/net/snmp6', 'utf8'))[1];
  console.log(JSON.stringify({ downloads, fragmented: Number(values[names.indexOf('FragOKs')]) + Number(ipv6) }));
  process.exit();`;

async function downloadAfter(...commands) {
  const script = `${commands.map((line) => `"$1" ${line}`).join(' && ')} && exec "$0" --input-type=module -e "$2"`;
  const { stdout, stderr } = await run('unshare', [
    '--net',
    'sh',
    '-c',
    script,
    process.execPath,
    program('ip'),
    PROGRAM,
  ]);
  if (stdout === '') throw new Error(stderr);
  return JSON.parse(stdout);
}

t.test('no fragments', IS_ROOT ? needs('ip', 'gtlsclient') : { skip: 'namespaces need root' }, async (t) => {
  for (const mtu of [1280, 1420, 1460]) {
    const { downloads, fragmented } = await downloadAfter(`link set lo up mtu ${mtu}`);
    t.equal(fragmented, 0, `an interface with an MTU of ${mtu}`);
    for (const { length, size } of downloads) t.ok(length === 1e6 && size > mtu - 130, `datagrams of ${size} bytes`);
  }

  // As after an ICMP message. The kernel does not tell it, so only the probes are fragmented.
  const { downloads, fragmented } = await downloadAfter(
    'link set lo up',
    'route replace local 127.0.0.1 dev lo table local mtu lock 1400',
    '-6 route delete local ::1 table local',
    '-6 route add local ::1 dev lo table local mtu lock 1400',
  );
  t.ok(fragmented > 0 && fragmented < 10, `a route with an MTU of 1400: ${fragmented} probes`);
  for (const { length, size } of downloads) t.ok(length === 1e6 && size > 1240, `datagrams of ${size} bytes`);
});
