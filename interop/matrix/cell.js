// Runs one cell: a server, the relay in front of it, a client, and then the checks.
import { setMaxListeners } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Relay } from '../../dist/relay/index.js';
import { authority, freePort, scratchFolder, testIdentity } from '../launch/index.js';
import { Capture } from '../wire/capture.js';
import { otherEnd } from '../wire/connection.js';
import { toKeyLog, toPcap, toText } from '../wire/export.js';
import { HttpWork, SessionWork } from './work.js';

const TIMEOUT = Number(process.env.QUILLON_CELL_TIMEOUT ?? 90) * 1000;
const DEFAULT_BULK = 2_000_000;
/** Long enough for packets that were under way when a client failed to reach it. */
const AFTERMATH = 1500;
// NO_ERROR and APPLICATION_ERROR; for the application, 0 and H3_NO_ERROR.
const CLEAN_CLOSES = { transport: [0x00, 0x0c], application: [0, 0x100] };

// Our end and every peer that heeds the variable append to this one file.
const KEY_LOG = join(scratchFolder('keys'), 'keys.log');
writeFileSync(KEY_LOG, '');
process.env.SSLKEYLOGFILE = KEY_LOG;
process.removeAllListeners('warning').on('warning', (warning) => {
  if (warning.code !== 'QUILLON_KEYLOG') console.error(`Warning: ${warning.message}`);
});

/** `client` and `server` are the two halves of peers; `ours` is the role of the stack under test. */
export class Cell {
  #capture = new Capture();
  #stop = new AbortController();
  #cleanups = [];
  #clientLog = '';
  #server;

  constructor({ testCase, client, server, ours, seed }) {
    Object.assign(this, { testCase, client, server, ours, seed });
    this.host = testCase.host ?? '127.0.0.1';
    const { work } = testCase;
    this.work = typeof work === 'function' ? work(client.bulk ?? DEFAULT_BULK) : work;
  }

  /** Rejects with the reason why the cell fails. */
  async run() {
    const timer = setTimeout(() => this.abort(new Error(`No result after ${TIMEOUT / 1000} s`)), TIMEOUT);
    const { signal } = this.#stop;
    setMaxListeners(0, signal);
    const aborted = new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
    try {
      const outcome = await Promise.race([this.#exchange(), aborted]).finally(() => this.#finish());
      this.#checkEvidence(outcome);
    } finally {
      clearTimeout(timer);
    }
  }

  abort(error) {
    this.#stop.abort(error);
  }

  #settings(role) {
    const settings = this.testCase[role];
    const own = typeof settings === 'function' ? settings(this[otherEnd(role)]) : settings;
    return { ...own, ...(role === this.ours ? this.testCase.quillon : {}) };
  }

  async #exchange() {
    const { testCase, work, host } = this;
    const root = scratchFolder('files');
    const overSession =
      work.scenario ||
      this.client.unsupported?.http ||
      this.server.unsupported?.http ||
      this.client.overSession?.includes(testCase.name);
    const plan = overSession
      ? new SessionWork(work, testCase.tamper, this.client.neverEndsStreams || this.server.neverEndsStreams)
      : new HttpWork(work, root, testCase.tamper);
    const job = {
      host,
      identity: await testIdentity(testCase.server?.identity),
      signal: this.#stop.signal,
      defer: (cleanup) => this.#cleanups.push(cleanup),
    };
    const publicPort = await freePort(host);
    const server = await this.server.start({
      ...job,
      root,
      publicPort,
      hasUploads: work.upload,
      settings: this.#settings('server'),
    });
    this.#server = server;
    server.uploaded ??= (name) => readFileSync(join(root, name));
    job.defer(() => server.stop());
    await this.#startRelay(publicPort, server.port);

    const performing = plan.perform(this.client, {
      ...job,
      origin: `https://${authority(host, publicPort)}`,
      server,
      folder: scratchFolder('client'),
      settings: this.#settings('client'),
      log: (text) => {
        this.#clientLog += text;
      },
    });
    const checking = performing.then(async (results) => {
      await plan.check(results, server);
      return { results, query: plan.query };
    });
    if (!work.fails) return checking;
    if (await checking.catch(() => false)) throw new Error('The client should have failed');
    return sleep(AFTERMATH, { endedAt: performance.now() });
  }

  async #startRelay(port, serverPort) {
    const { host, seed, testCase } = this;
    const network = testCase.network ?? {};
    const observer = {
      onArrival: (transit) => {
        this.#capture.onArrival(transit);
        return fault?.(transit);
      },
      onDeparture: (transit) => this.#capture.onDeparture(transit),
    };
    const target = { address: host, port: serverPort };
    const start = testCase.relay ?? ((options) => Relay.start(options));
    const relay = await start({ target, hosts: [host], port, impairment: network, seed, observer });
    const after = (delay, action) => sleep(delay, undefined, { signal: this.#stop.signal }).then(action, () => {});
    const fault = testCase.fault?.({ relay, network, server: this.#server, after });
    // Stopping the server is no part of the case, but a browser should hear of it, and not keep trying.
    this.#cleanups.unshift(() => relay.close());
    this.#cleanups.push(() => {
      observer.onArrival = undefined;
      relay.impair({});
    });
  }

  async #finish() {
    this.#stop.abort(new Error('The cell is over'));
    for (const cleanup of this.#cleanups.reverse()) await cleanup();
    await this.#capture.decrypt(readFileSync(KEY_LOG, 'utf8'));
  }

  #checkEvidence(outcome) {
    const capture = this.#capture;
    const { connections } = capture;
    // A browser may race several connections. The last one with a response on it did the work.
    const connection =
      connections.findLast((it) => it.frames('server', 'STREAM').some(({ id }) => id % 4 === 0)) ?? connections.at(-1);
    if (!connection && !this.work.fails) throw new Error('No QUIC connection passed the relay');
    for (const from of ['client', 'server']) {
      for (const { code, reason, isApplication } of connection?.frames(from, 'CONNECTION_CLOSE') ?? []) {
        if (CLEAN_CLOSES[isApplication ? 'application' : 'transport'].includes(code)) continue;
        if (this[from].harmlessClose?.test(reason)) continue;
        throw new Error(`The ${from} closed the connection with error 0x${code.toString(16)} ${reason}`);
      }
    }
    const { ours, work } = this;
    const seen = { ...outcome, capture, connections, connection, ours, work, serverLog: this.#server.log };
    for (const [claim, check] of Object.entries(this.testCase.evidence ?? {})) {
      if (!check(seen)) throw new Error(`No evidence that ${claim}`);
    }
  }

  saveLogs(folder, error) {
    mkdirSync(folder, { recursive: true });
    const files = {
      'result.txt': `${error?.stack ?? 'pass'}\n`,
      'client.log': this.#clientLog,
      'server.log': this.#server?.log ?? '',
      'keys.log': toKeyLog(this.#capture, readFileSync(KEY_LOG, 'utf8')),
      'wire.txt': toText(this.#capture),
      'wire.pcap': toPcap(this.#capture),
    };
    for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  }
}
