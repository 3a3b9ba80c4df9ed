import { spawn } from 'node:child_process';
import { createPrivateKey } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { readCertificates, readCredentials } from '../../dist/cli/certificate-files.js';
import { generateCertificate, get } from '../../dist/node/index.js';

const { key, cert } = await generateCertificate();
const keyIn = (options) => createPrivateKey(key).export(options);
const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');
const pfx = readFileSync(new URL('../crypto/fixtures/ec-aes.pfx', import.meta.url));
const KEYS = {
  'key.pem': key,
  'index.html': cert + key,
  'notes.txt': utf16(key),
  'locked.pem': keyIn({ type: 'sec1', format: 'pem', cipher: 'aes-128-cbc', passphrase: 'word' }),
  'a.der': keyIn({ type: 'pkcs8', format: 'der' }),
  'site.bin': pfx,
  'account.json': JSON.stringify({ private_key: key }),
  'jwk.json': JSON.stringify(keyIn({ format: 'jwk' })),
};
const OTHERS = { 'cert.pem': cert, 'pem.js': "const marker = '-----BEGIN PRIVATE KEY-----';", 'later.txt': '' };
const folder = t.testdir({ site: { deep: { ...KEYS, ...OTHERS } }, 'site.pfx': pfx, 'both.txt': utf16(key + cert) });
const deep = (name) => join(folder, 'site/deep', name);

t.test('serve takes a pfx, and serves no private key', async (t) => {
  const main = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
  const args = [main, 'serve', 'site', '-q', '-p', '0', '--cert', 'site.pfx', '--passphrase', 'secret'];
  const child = spawn(process.execPath, args, { cwd: folder });
  const exited = once(child, 'exit');
  t.teardown(() => child.kill('SIGKILL') && exited);
  const [origin] = /https:\/\/\S+/.exec((await once(child.stdout, 'data'))[0]);
  async function status(name, headers) {
    const [res] = await once(get(`${origin}deep/${name}`, { headers, rejectUnauthorized: false }), 'response');
    return res.resume().statusCode;
  }
  for (const name of [...Object.keys(KEYS), '', '%6bey.pem']) t.equal(await status(name), 404, name);
  t.equal(await status('key.pem', { range: 'bytes=30-', 'if-match': '*' }), 404);
  for (const name of Object.keys(OTHERS)) t.equal(await status(name), 200, name);
  writeFileSync(deep('later.txt'), key);
  t.equal(await status('later.txt'), 404, 'a file that has become a key');
});

t.test('the command reads what createServer reads, and names a wrong file', async (t) => {
  const both = join(folder, 'both.txt');
  t.same(readCredentials(both).key, utf16(key + cert));
  t.same(readCertificates('cacert', both), utf16(key + cert));
  t.equal(readCredentials(deep('cert.pem'), deep('locked.pem'), 'word').passphrase, 'word');
  t.throws(() => readCredentials(deep('cert.pem'), deep('locked.pem')), /locked.pem is encrypted, and --passphrase is/);
  t.throws(() => readCredentials(deep('cert.pem'), deep('a.der')), /a.der has no PEM key. It is a private key in DER/);
  t.throws(() => readCredentials(deep('key.pem'), deep('cert.pem')), /swapped/);
});
