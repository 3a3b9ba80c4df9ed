// The client half of a browser. One browser and one page serve all cells; each cell has a port of its own.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { openBlankPage, SCRIPTS, testIdentity, until } from '../launch/index.js';
import { sha256 } from './work.js';

const SERVER_IDENTITIES = [{}, { keyType: 'rsa' }, { keyType: 'ed25519' }, { intermediates: 6 }];
const SCENARIOS_URL = `data:text/javascript;base64,${readFileSync(join(SCRIPTS, 'session-scenarios.js'), 'base64')}`;

/** Runs in the page. */
async function fetchAll(origin, requests, moduleUrl) {
  const { payload, hashOf } = await import(moduleUrl);
  const fetchOne = async ({ path, upload, size, seed, pause, readAfter }) => {
    if (pause) await new Promise((resolve) => setTimeout(resolve, pause));
    const response = await fetch(origin + path, upload ? { method: 'PUT', body: new Blob([payload(size, seed)]) } : {});
    if (readAfter) await new Promise((resolve) => setTimeout(resolve, readAfter));
    return { ...(await hashOf(await response.arrayBuffer())), echo: response.headers.get('x-echo') };
  };
  return Promise.all(requests.map(fetchOne));
}

/** `open({ trust, forceQuic, versions })` launches the browser. `rename` gives the origin by which it fetches from a cell. */
export function browserClient(open, rename = (origin) => origin) {
  const launched = new Map();
  const launch = async (options) => {
    const identities = await Promise.all(SERVER_IDENTITIES.map((identity) => testIdentity(identity)));
    const browser = await open({ trust: identities.map(({ cert }) => cert), ...options });
    return { browser, page: await openBlankPage(browser) };
  };
  /** The browser for a case's settings. One that begins in v1 needs no launch of its own. */
  const get = ({ altSvc, versions } = {}) => {
    const options = { forceQuic: !altSvc, versions: versions?.[0] === 2 ? versions : undefined };
    const key = JSON.stringify(options);
    if (!launched.has(key)) launched.set(key, launch(options));
    return launched.get(key);
  };

  async function loadPage({ origin, page: path, rounds, defer }) {
    const tab = await (await get()).browser.newPage();
    defer(() => tab.close());
    await tab.goto(rename(origin) + path, { timeout: 0 });
    const sources = await tab.evaluate(() => globalThis.sources);
    return [rounds[0].map((request) => ({ hash: sha256(sources[request.path] ?? '') }))];
  }

  async function upgradeByAltSvc({ server, rounds }) {
    const { page } = await get({ altSvc: true });
    const load = () => page.evaluate(fetchAll, `https://127.0.0.1:${server.port}`, rounds[0], SCENARIOS_URL);
    await load();
    const upgraded = async () => {
      const results = await load();
      return server.log.includes('HTTP/3') && results;
    };
    return [await until(upgraded, 'a request over HTTP/3', 10_000)];
  }

  return {
    bulk: 10_000_000,
    plays: ['slow-reader', 'restart'],
    prepare: (testCase) => get(testCase.client),
    async fetch(job) {
      if (job.page) return loadPage(job);
      if (job.settings.altSvc) return upgradeByAltSvc(job);
      const { page } = await get(job.settings);
      const origin = rename(job.origin);
      const results = [];
      for (const requests of job.rounds) {
        if (results.length > 0) {
          // A page cannot ask for a new connection. The pause lets the browser put away its ticket and token.
          await job.server.closeConnections();
          await sleep(1000);
        }
        results.push(await page.evaluate(fetchAll, origin, requests, SCENARIOS_URL));
      }
      return results;
    },
    async session({ tasks }) {
      const { page } = await get();
      return [await page.evaluate(async (url, task) => (await import(url)).runScenario(task), SCENARIOS_URL, tasks[0])];
    },
    async close() {
      for (const { value } of await Promise.allSettled(launched.values())) await value?.browser.close();
    },
  };
}
