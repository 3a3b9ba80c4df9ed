// Runs every `js` example of the README and of docs/ as a user would: as a program that imports 'quillon'.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, posix } from 'node:path';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import t from 'tap';
import { generateCertificate, get, WebTransport } from '../../dist/node/index.js';

const ROOT = join(import.meta.dirname, '../..');
const pagesOf = (folder) =>
  readdirSync(join(ROOT, folder))
    .filter((name) => name.endsWith('.md'))
    .map((name) => posix.join(folder, name));
const MANUAL = [...pagesOf('docs'), ...pagesOf('docs/guides')];
const PAGES = [...pagesOf('.'), ...MANUAL];
/** The examples of each of these are the files of a project, which a suite in interop/ runs with what it needs. */
const PROJECTS = ['browser-app', 'first-server', 'frameworks', 'production'].map((name) => `docs/guides/${name}.md`);
const read = (page) => readFileSync(join(ROOT, page), 'utf8').replaceAll('\r\n', '\n');
const examplesOf = (page) => [...read(page).matchAll(/^```js\n(.*?)^```/gms)].map(([, code]) => code);

const { key, cert } = await generateCertificate();
const folder = mkdtempSync(join(tmpdir(), 'quillon-docs-'));
t.teardown(() => rmSync(folder, { recursive: true, maxRetries: 5 }));
mkdirSync(join(folder, 'node_modules'));
symlinkSync(ROOT, join(folder, 'node_modules/quillon'), 'junction');
symlinkSync(join(ROOT, 'node_modules/ws'), join(folder, 'node_modules/ws'), 'junction');
writeFileSync(join(folder, 'key.pem'), key);
writeFileSync(join(folder, 'cert.pem'), cert);
const options = { cwd: folder, timeout: 60_000 };

let count = 0;
function save(code) {
  const file = join(folder, `example-${count++}.mjs`);
  writeFileSync(file, code);
  return file;
}

t.test("the README's server answers HTTP/3 and echoes datagrams", async (t) => {
  const [example, ...others] = examplesOf('README.md');
  t.same(others, [], 'it is the only example there');
  const onFreePort = example.replace('listen(4433', 'listen(0').replace("4433/'", "' + server.address().port");
  const withoutKeys = { ...options, cwd: join(folder, 'node_modules'), stdio: ['ignore', 'pipe', 'inherit'] };
  const server = spawn(process.execPath, [save(onFreePort)], withoutKeys);
  t.teardown(() => server.kill());
  const [origin] = /https:\S+/.exec((await once(server.stdout, 'data'))[0]);

  const [response] = await once(get(origin, { rejectUnauthorized: false, agent: false, tcp: false }), 'response');
  t.match(await text(response), /new WebTransport/);
  const session = new WebTransport(origin, { rejectUnauthorized: false });
  await session.ready;
  session.sendDatagram(Uint8Array.of(1, 2, 3));
  t.same([...(await session.datagrams.readable.getReader().read()).value], [1, 2, 3]);
  session.close();
});

t.test('every example is found', async (t) => {
  const fences = PAGES.flatMap((page) => read(page).match(/^\s*```(js|javascript|mjs)\b/gm) ?? []);
  t.ok(fences.length > 1, 'there are some');
  t.equal(PAGES.flatMap(examplesOf).length, fences.length);
});

for (const page of PAGES.filter((name) => name !== 'README.md' && !PROJECTS.includes(name))) {
  for (const [index, code] of examplesOf(page).entries()) {
    t.test(`${page}, example ${index + 1}`, (t) =>
      t.resolves(promisify(execFile)(process.execPath, [save(code)], options), 'ends by itself, with exit code 0'),
    );
  }
}

t.test('links lead to files that exist, and the README lists every page', async (t) => {
  const broken = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:|#)([^)#]+)/g)]
      .filter(([, target]) => !existsSync(join(ROOT, dirname(page), target)))
      .map(([, target]) => `${page}: ${target}`),
  );
  t.same(broken, []);
  t.same(
    MANUAL.filter((page) => !read('README.md').includes(`(${page})`)),
    [],
  );
});
