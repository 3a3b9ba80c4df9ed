import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import tls from 'node:tls';
import t from 'tap';
import { fromHex, toHex } from '../../dist/bytes/index.js';
import { getCryptoProvider, leafKeyOf } from '../../dist/crypto/index.js';
import { CIPHER_SUITES, TLS_AES_128_GCM_SHA256 as suite } from '../../dist/tls13/index.js';
import { exportKey, KeySchedule, resumptionPsk } from '../../dist/tls13/key-schedule.js';
import { readCertificate, readCertificateVerify } from '../../dist/tls13/messages.js';
import { readServerHello } from '../../dist/tls13/server-hello.js';
import { SIGNATURE_SCHEMES, signedContent } from '../../dist/tls13/signatures.js';
import { Transcript } from '../../dist/tls13/transcript.js';
import { authority } from '../crypto/pki.js';

const trace = JSON.parse(readFileSync(new URL('rfc8448.json', import.meta.url)));

for (const crypto of [getCryptoProvider('node'), getCryptoProvider('noble')]) {
  t.test(`RFC 8448 §3, a full handshake, with ${crypto.name}`, async (t) => {
    const transcript = new Transcript(crypto);
    const schedule = new KeySchedule(crypto, suite, undefined);
    const add = (...names) => {
      for (const name of names) transcript.add(fromHex(trace[name]));
    };
    const hash = () => transcript.hash(suite.hash);
    const derive = (label) => {
      const secret = schedule.derive(label, hash());
      t.equal(toHex(secret), trace.secrets[label], label);
      return secret;
    };

    add('clientHello', 'serverHello');
    const share = crypto.createKeyShare('X25519', (target) => target.set(fromHex(trace.clientPrivateKey)));
    schedule.advance(share.agree(readServerHello(fromHex(trace.serverHello)).keyShare.publicKey));
    const [clientSecret, serverSecret] = ['c hs traffic', 's hs traffic'].map(derive);

    add('encryptedExtensions', 'certificate');
    const { scheme, signature } = readCertificateVerify(fromHex(trace.certificateVerify));
    const { algorithm } = SIGNATURE_SCHEMES.find(({ id }) => id === scheme);
    const key = leafKeyOf(readCertificate(fromHex(trace.certificate)));
    t.ok(crypto.verify(algorithm, key, signedContent('server', hash()), signature), 'CertificateVerify');

    add('certificateVerify');
    t.equal(toHex(schedule.finished(serverSecret, hash())), trace.serverFinished.slice(8));
    add('serverFinished');
    t.equal(toHex(schedule.finished(clientSecret, hash())), trace.clientFinished.slice(8));
    schedule.advance();
    for (const label of ['c ap traffic', 's ap traffic', 'exp master']) derive(label);
    add('clientFinished');
    t.equal(toHex(resumptionPsk(crypto, suite, derive('res master'), Uint8Array.of(0, 0))), trace.psk);
  });

  t.test(`RFC 8448 §4, resumption with early data, with ${crypto.name}`, async (t) => {
    const transcript = new Transcript(crypto);
    transcript.add(fromHex(trace.resumedClientHello));
    const schedule = new KeySchedule(crypto, suite, fromHex(trace.psk));
    t.equal(toHex(schedule.binder(transcript.hash(suite.hash, 35))), trace.resumedClientHello.slice(-64));
    t.equal(toHex(schedule.derive('c e traffic', transcript.hash(suite.hash))), trace.secrets['c e traffic']);
  });
}

t.test('RFC 8446 §7.5: the exporter gives what OpenSSL gives from the same secret', async (t) => {
  const { key, cert } = authority('server');
  const server = tls.createServer({ key, cert }, (socket) => socket.end());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close());
  for (const tested of CIPHER_SUITES) {
    const { port } = server.address();
    const socket = tls.connect({ host: '127.0.0.1', port, ciphers: tested.name, rejectUnauthorized: false });
    let log = '';
    socket.on('keylog', (line) => {
      log += line;
    });
    await once(socket, 'secureConnect');
    const secret = fromHex(/^EXPORTER_SECRET \w+ (\w+)/m.exec(log)[1]);
    const [label, context] = [Buffer.from('EXPORTER-é'), Buffer.from('context')];
    for (const length of [20, 100]) {
      const ours = exportKey(getCryptoProvider(), tested, secret, label, context, length);
      t.equal(toHex(ours), toHex(socket.exportKeyingMaterial(length, 'EXPORTER-é', context)), tested.name);
    }
    socket.resume().end();
  }
});

t.test('no PSK is a PSK of zeros, with each hash', async (t) => {
  for (const each of [suite, { ...suite, hash: 'sha384', hashLength: 48 }]) {
    const [without, zeros] = [undefined, new Uint8Array(each.hashLength)].map((psk) => {
      const schedule = new KeySchedule(getCryptoProvider(), each, psk);
      schedule.advance(Uint8Array.of(1));
      return toHex(schedule.derive('c hs traffic', Uint8Array.of(2)));
    });
    t.equal(without, zeros, each.hash);
  }
});
