// Plays a plan on `node:https` or on Quillon, and tells what each end got.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { makeCertificate } from '../../support/certificate.js';
import { bytesOf, read, Turns, write } from './bodies.js';
import { HOST } from './paths.js';

const identity = makeCertificate();
const PATIENCE = 60_000;
const ignore = () => {};
const verdict = (got, sent) => (got === 'cut' ? got : got.equals(sent) ? 'whole' : `${got.length} other bytes`);

function keepBusy(slice) {
  const cell = new Int32Array(new SharedArrayBuffer(4));
  const timer = slice > 0 ? setInterval(() => Atomics.wait(cell, 0, 0, slice), 1) : undefined;
  return () => clearInterval(timer);
}

class Play {
  /** For each request: what the server got as `upload`, and the client as `download`. */
  outcomes;
  #uploads = [];
  #unread = [];
  #stopping;

  constructor(plan, { module, endsCarefully }) {
    Object.assign(this, { plan, module, endsCarefully });
    this.outcomes = plan.requests.map(() => ({ upload: 'not seen', download: 'waiting' }));
    this.serverTurns = new Turns(plan.requests, 'upload');
    this.clientTurns = new Turns(plan.requests, 'download');
    this.server = module.createServer({ ...identity, keepAliveTimeout: PATIENCE }, (req, res) => {
      this.#uploads.push(this.#serve(req, res));
      this.#stopping ??= this.#stop();
    });
    if (plan.stop === 'maxRequestsPerSocket') this.server.maxRequestsPerSocket = 2;
    this.closed = once(this.server, 'close');
    this.agent = new module.Agent({ keepAlive: true, tcp: false, ca: identity.cert, ecdhCurve: 'X25519' });
  }

  async run(port) {
    await Promise.all(this.plan.requests.map((request) => this.#ask(request, port)));
    await Promise.all([...this.#uploads, this.#stopping]);
    for (const req of this.#unread) req.destroy();
    if (this.server.listening) this.server.close();
  }

  async #stop() {
    const { stop, stopAt } = this.plan;
    if (stopAt > 0) await sleep(stopAt);
    if (stop === 'close' || stop === 'closeIdleConnections') this.server[stop]();
  }

  async #serve(req, res) {
    const { id, upload, download, answersEarly } = this.plan.requests[Number(req.url.slice(1))];
    const outcome = this.outcomes[id];
    const end = (last = '') => (this.endsCarefully ? res.write(last, () => res.end()) : res.end(last));
    const answer = () => write(res, download, bytesOf(download, id), end);
    outcome.upload = outcome.upload === 'not seen' ? 'unread' : 'seen twice';
    if (upload.reader === 'never') return answer();
    if (upload.reader === 'in turn') await this.serverTurns.wait(id);
    const reading = read(req, upload.reader);
    if (answersEarly) answer();
    // Node tells a request nothing once its response has finished, so an aborted one would wait for ever.
    const cut = new Promise((resolve) => req.socket.once('close', () => req.complete || resolve('cut')));
    const got = await Promise.race([reading, cut, ...(answersEarly ? [this.#aborted[id].promise] : [])]);
    if (outcome.upload === 'unread') outcome.upload = verdict(got, bytesOf(upload, id));
    this.serverTurns.end(id);
    if (!answersEarly) answer();
  }

  #aborted = [];

  async #ask({ id, upload, download, startAt, abortAt }, port) {
    const aborted = {};
    aborted.promise = new Promise((resolve) => Object.assign(aborted, { resolve }));
    this.#aborted[id] = aborted;
    await sleep(startAt);
    const target = { host: HOST, port, servername: 'localhost', agent: this.agent };
    const req = this.module.request({ ...target, method: 'PUT', path: `/${id}` }).on('error', ignore);
    if (abortAt !== undefined) sleep(abortAt).then(() => aborted.resolve(req.destroy() && 'cut'));
    write(req, upload, bytesOf(upload, id), (last) => req.end(last));
    const [res] = await once(req, 'response').catch(() => []);
    res?.on('error', ignore);
    if (res === undefined) {
      this.outcomes[id].download = 'failed';
      this.serverTurns.end(id);
    } else if (download.reader === 'never') {
      this.outcomes[id].download = 'unread';
      this.#unread.push(req);
    } else {
      await this.clientTurns.wait(id);
      this.outcomes[id].download = verdict(await read(res, download.reader), bytesOf(download, id));
    }
    this.clientTurns.end(id);
  }
}

/** `stack` has the `module`, its delayed `path`, and `endsCarefully`: Node's `close()` cuts what `res.end` still holds. */
export async function play(plan, stack) {
  const game = new Play(plan, stack);
  await once(game.server.listen(0, HOST), 'listening');
  const path = await stack.path(game.server.address().port, plan.delay);
  const calm = keepBusy(plan.busySlice);
  const patience = new AbortController();
  const finished = game.run(path.port).then(async () => {
    // Node's server leaves the connections that were busy at `close()` to their clients.
    if (stack.endsCarefully) game.server.closeAllConnections();
    await game.closed;
    return true;
  });
  const ended = await Promise.race([finished, sleep(PATIENCE, false, { signal: patience.signal })]);
  patience.abort();
  calm();
  game.agent.destroy();
  game.server.close().closeAllConnections();
  path.close();
  return { ended, outcomes: game.outcomes };
}
