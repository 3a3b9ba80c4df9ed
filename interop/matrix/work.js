// Turns a case's `work` into what a client is asked to do, and judges what comes back. `work` has:
//   files       the size of each download, upload or echo
//   upload      PUT the files;  page: they are the scripts of a page;  queryLength, lastQueryLength: of each URL, of the last
//   reconnect   the last file gets a connection of its own;  pause: it comes that much later, on the same one
//   alike       the files have the same content;  answer: the body that must come back, in place of a stored upload
//   readAfter   how long the client leaves each response unread, or else takes to read it
//   scenario    a WebTransport scenario of scripts/session-scenarios.js, with its `path` and further arguments
//   expected    what that scenario must report;  serverSees: the close that the server must log
//   fails       the client must fail
import { deepStrictEqual } from 'node:assert';
import { createHash, randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder } from '../launch/index.js';
import { payload } from '../scripts/session-scenarios.js';

export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

const inRounds = (items, reconnect) => (reconnect ? [items.slice(0, -1), items.slice(-1)] : [items]);

/** A script that hands its own source to the page, which can then be hashed like any download. */
function script(bytes) {
  const filler = Buffer.from(bytes).toString('hex');
  return `(function own() { report(document.currentScript.src, '(' + own + ')()'); /* ${filler} */ })()`;
}

function page(names) {
  const head = `<!doctype html><link rel="icon" href="data:,"><script>
    var sources = {};
    function report(url, source) { sources[new URL(url).pathname] = source; }
  </script>`;
  return head + names.map((name) => `<script async src="${name}"></script>`).join('');
}

function checkHashes(actual, expected) {
  if (actual.length !== expected.length) throw new Error(`${actual.length} of ${expected.length} payloads arrived`);
  const wrong = expected.filter((hash, index) => actual[index] !== hash).length;
  if (wrong > 0) throw new Error(`${wrong} of ${expected.length} payloads arrived with the wrong hash`);
}

/** With `tamper`, what is sent differs from what is expected, to show that the hashes are checked. */
export class HttpWork {
  #hashes = [];
  #requests;
  #work;

  constructor(work, root, tamper) {
    this.#work = work;
    this.query = randomBytes((work.queryLength ?? 0) / 2).toString('hex');
    const folder = work.upload ? scratchFolder('uploads') : root;
    const make = (size, seed) => (work.page ? script(payload(size / 2, seed)) : payload(size, seed));
    this.#requests = work.files.map((size, index) => {
      const seed = work.alike ? 0 : index;
      const name = `${index}.${work.page ? 'js' : 'bin'}`;
      this.#hashes.push(sha256(work.answer ?? make(size, seed)));
      writeFileSync(join(folder, name), make(size, tamper ? seed + 1 : seed));
      // gtlsclient saves a download under whatever follows the last slash.
      const query =
        index === work.files.length - 1 && work.lastQueryLength ? 'k'.repeat(work.lastQueryLength) : this.query;
      const path = query ? `/${name}?${query}/${name}` : `/${name}`;
      return { name, path, size, seed: tamper ? seed + 1 : seed, upload: work.upload && join(folder, name) };
    });
    if (work.readAfter) for (const request of this.#requests) request.readAfter = work.readAfter;
    if (work.pause) this.#requests.at(-1).pause = work.pause;
    if (work.page) writeFileSync(join(root, 'index.html'), page(this.#requests.map(({ name }) => name)));
  }

  async perform(client, job) {
    const rounds = inRounds(this.#requests, this.#work.reconnect);
    return (await client.fetch({ ...job, rounds, page: this.#work.page && '/index.html' })).flat();
  }

  async check(results, server) {
    const received = this.#requests.map(async ({ name, upload }, index) =>
      upload && !this.#work.answer ? sha256(await server.uploaded(name)) : results[index]?.hash,
    );
    checkHashes(await Promise.all(received), this.#hashes);
  }
}

export class SessionWork {
  #work;
  #tamper;

  /** With `withoutEnd` an echo is whole once it is long enough. */
  constructor(work, tamper, withoutEnd) {
    this.#work = { scenario: 'bidirectional', path: '/echo', files: [], withoutEnd, ...work };
    this.#tamper = tamper;
  }

  async perform(client, job) {
    const { files, path, reconnect, expected, scenario, protocols, code, info, withoutEnd } = this.#work;
    const all = files.map((size, seed) => ({ size, seed: this.#tamper ? seed + 1 : seed }));
    const common = {
      url: job.origin + path,
      hash: [...job.identity.hash],
      scenario,
      protocols,
      code,
      info,
      withoutEnd,
    };
    const tasks = inRounds(all, reconnect).map((payloads) => ({ ...common, payloads }));
    const results = await client.session({ ...job, tasks });
    return expected ? results[0] : results.flat();
  }

  async check(results, server) {
    const { files, expected, serverSees } = this.#work;
    if (serverSees) {
      const [line] = await server.waitFor(/^.*"event":"closed".*$/m, 10_000);
      deepStrictEqual(JSON.parse(line), { event: 'closed', ...serverSees });
    }
    if (expected) return deepStrictEqual(results, expected);
    checkHashes(
      results.map(({ hash }) => hash),
      files.map((size, seed) => sha256(payload(size, seed))),
    );
  }
}
