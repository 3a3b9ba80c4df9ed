import { createSocket } from 'node:dgram';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { Child, curl, freePort, IS_ROOT, needs, program, run, scratchFolder, testIdentity } from '../launch/index.js';
import { startApp } from './deploy/start.js';

const canCapture = IS_ROOT ? needs('tshark', 'curl') : { skip: 'capturing needs root' };

t.test("tshark decrypts a capture of the server's port with its SSLKEYLOGFILE", canCapture, async (t) => {
  const [port, folder, { caFile }] = [await freePort(), scratchFolder(), await testIdentity()];
  const [keys, capture] = [join(folder, 'keys.log'), join(folder, 'capture.pcapng')];
  const printLengths = ['-l', '-T', 'fields', '-e', 'udp.length'];
  const tshark = new Child(program('tshark'), ['-i', 'lo', '-f', `udp port ${port}`, '-w', capture, ...printLengths]);
  t.teardown(() => tshark.stop());
  // Segmentation offload would show on loopback as one giant datagram.
  const options = { name: 'words in the clear', port, host: '127.0.0.1', accelerate: false };
  await startApp(t, options, { env: { SSLKEYLOGFILE: keys } });
  await tshark.waitFor(/Capture started/);
  t.equal((await curl(['--http3-only', '--max-time', 15, '--cacert', caFile, `https://127.0.0.1:${port}/`])).code, 0);
  // Once this last datagram shows, all before it is in the capture.
  const marker = createSocket('udp4');
  marker.send('end', port, '127.0.0.1', () => marker.close());
  await tshark.waitFor(/^11$/m);
  await tshark.stop('SIGINT');

  const streamData = async (...flags) => {
    const fields = ['-Y', `udp.srcport == ${port}`, '-T', 'fields', '-e', 'quic.stream_data'];
    return (await run(program('tshark'), ['-r', capture, '-d', `udp.port==${port},quic`, ...flags, ...fields])).stdout;
  };
  const words = Buffer.from(options.name).toString('hex');
  t.match(readFileSync(keys, 'utf8'), /^SERVER_TRAFFIC_SECRET_0 /m);
  t.match(await streamData('-o', `tls.keylog_file:${keys}`), words);
  t.notMatch(await streamData(), words, 'and not without it');
});
