// Mixed requests and sessions through a lossy relay, with aborts from both ends and killed clients. Exits 1 on a wrong
// byte, an uncaught error, a job that fails or hangs, memory that grows, or anything left open after `close()`.
//   node bench/soak.js [--minutes 15] [--seed 1]
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { generateCertificate } from '../dist/node/index.js';
import { Relay } from '../dist/relay/index.js';
import { findProgram, whyMissing } from '../interop/launch/programs.js';
import { SeededRandom } from '../test/support/random.js';
import { runCurl } from './soak/curl.js';

const IMPAIRMENT = { delay: 5, jitter: 3, loss: 0.02, duplicate: 0.005, corrupt: 0.002 };
const SAMPLES = 20;
const MAX_GROWTH_MB = 3;
const STOP_TIMEOUT = 90_000;
const EXIT_TIMEOUT = 10_000;

const { values } = parseArgs({
  options: { minutes: { type: 'string', default: '15' }, seed: { type: 'string', default: '1' } },
});
const [minutes, seed] = [Number(values.minutes), Number(values.seed)];
if (!(minutes > 0) || !Number.isInteger(seed)) throw new Error('--minutes must be above 0, and --seed an integer');

const counts = {};
const children = [];
let misses = 0;

function count(name, amount = 1) {
  counts[name] = (counts[name] ?? 0) + amount;
}

function miss(text) {
  misses++;
  console.log(`MISS ${text}`);
}

const megabytes = (bytes) => (bytes / 1e6).toFixed(1);
const within = (ms, promise) => Promise.race([promise, sleep(ms, undefined, { ref: false })]);

/** A server or client process. */
class Child {
  #process;
  #mayExit = false;
  #exit;
  samples = [];
  cpuSeconds = 0;

  constructor(name, file, settings) {
    this.name = name;
    const env = { ...process.env, SOAK: JSON.stringify(settings) };
    this.#process = fork(new URL(`soak/${file}`, import.meta.url), { env, execArgv: ['--expose-gc'] });
    this.#exit = once(this.#process, 'exit');
    this.#process.on('exit', (code, signal) => this.#mayExit || miss(`${name} died with ${code ?? signal}`));
    this.#process.on('message', (message) => this.#hear(message));
    children.push(this);
  }

  #hear({ counts: added, ...message }) {
    for (const [name, amount] of Object.entries(added)) count(name, amount);
    if (message.miss) miss(`${this.name}, ${message.miss}`);
    this.cpuSeconds = message.cpuSeconds ?? this.cpuSeconds;
    for (const [kind, value] of Object.entries(message)) this.#process.emit(`told ${kind}`, value);
  }

  /** Gives `order`, if any, and resolves to the next message of that kind; to undefined if none comes. */
  async ask(kind, order) {
    if (order) this.#process.send(order, () => {});
    const answer = once(this.#process, `told ${kind}`).then(([value]) => value);
    return within(STOP_TIMEOUT, Promise.race([answer, this.#exit.then(() => undefined)]));
  }

  async measure() {
    const memory = await this.ask('memory', 'measure');
    if (!memory) return `${this.name} is silent`;
    this.samples.push(memory.heapUsed + memory.external);
    return `${this.name} ${[memory.heapUsed, memory.external, memory.rss].map(megabytes).join(' / ')}`;
  }

  kill() {
    this.#mayExit = true;
    this.#process.kill('SIGKILL');
  }

  async stop() {
    this.#mayExit = true;
    const summary = await this.ask('stopped', 'stop');
    if (!summary) miss(`${this.name} did not finish closing`);
    if (summary?.unfinished) miss(`${this.name} has ${summary.unfinished} handlers or connections that never ended`);
    if (summary?.alive) miss(`${this.name} still holds ${summary.alive}`);
    const [code] = (await within(EXIT_TIMEOUT, this.#exit)) ?? [];
    if (code !== 0) miss(`${this.name} did not exit by itself with 0`);
    this.kill();
    return summary;
  }

  /** The first quarter is for warming up. The lowest sample of a quarter is the one with the least in flight. */
  judgeMemory() {
    const quarter = (n) => Math.min(...this.samples.slice(((n - 1) * SAMPLES) / 4, (n * SAMPLES) / 4));
    const [early, late] = [quarter(2), quarter(4)];
    console.log(`${this.name}: ${megabytes(early)} MB in the second quarter, ${megabytes(late)} MB in the last`);
    if (!(late - early <= MAX_GROWTH_MB * 1e6)) miss(`${this.name} grew by more than ${MAX_GROWTH_MB} MB`);
  }
}

const { key, cert } = await generateCertificate();
const server = new Child('server', 'server.js', { key, cert });
const target = { address: '127.0.0.1', port: await server.ask('port') };
if (!target.port) process.exit(1);
const relay = await Relay.start({ target, hosts: ['127.0.0.1'], impairment: IMPAIRMENT, seed });
const url = `https://127.0.0.1:${relay.port}`;
const settings = { url, fallbackUrl: `https://127.0.0.1:${target.port}`, cert };
const client = new Child('client', 'client.js', { ...settings, seed, workers: 4, meanPause: 600 });
const start = performance.now();
const remaining = () => start + minutes * 60_000 - performance.now();

/** These work without a pause, so that they die in the middle of something. */
async function killClients(random) {
  while (remaining() > 0) {
    const victim = new Child('victim', 'client.js', { ...settings, seed: random.uint32(), workers: 2, meanPause: 0 });
    await victim.ask('cpuSeconds');
    await sleep(random.below(2000));
    victim.kill();
    count('clients killed');
    await sleep(Math.max(0, Math.min(random.below(30_000), remaining() - 1000)));
  }
}

async function runCurls(random) {
  const program = findProgram('curl');
  if (!program) return console.log(`Skipping curl. ${whyMissing('curl')}`);
  while (remaining() > 0) {
    try {
      const { name, bytes } = await runCurl(program, url, random);
      count(name);
      count('bytes checked', bytes);
    } catch (error) {
      miss(`curl: ${error.message}`);
    }
    await sleep(random.below(6000));
  }
}

async function sampleMemory() {
  console.log(`Seed ${seed}. Heap / external / resident memory in MB, after collection:`);
  for (let left = SAMPLES - 1; left >= 0; left--) {
    await sleep(Math.max(0, remaining() - (left * minutes * 60_000) / SAMPLES));
    const seconds = String(Math.round((performance.now() - start) / 1000)).padStart(5);
    console.log(`${seconds} s   ${(await Promise.all([server.measure(), client.measure()])).join('   ')}`);
  }
}

await Promise.all([killClients(new SeededRandom(seed + 1)), runCurls(new SeededRandom(seed + 2)), sampleMemory()]);
// The last victim's connections are still open, so `close()` has dead peers to deal with.
await client.stop();
const summary = await server.stop();
relay.close();

count('QUIC handshakes', summary?.handshakesCompleted);
for (const sender of ['client', 'server']) {
  for (const [fate, amount] of Object.entries(relay.counts(sender))) if (amount) count(`UDP datagrams ${fate}`, amount);
}
for (const name of Object.keys(counts).sort()) console.log(`${counts[name].toLocaleString('en').padStart(13)} ${name}`);
server.judgeMemory();
client.judgeMemory();
const { user, system } = process.cpuUsage();
const cpuSeconds = children.reduce((sum, child) => sum + child.cpuSeconds, (user + system) / 1e6);
console.log(`${(cpuSeconds / ((performance.now() - start) / 1000)).toFixed(2)} of a core, without curl`);
console.log(misses === 0 ? 'No miss.' : `${misses} misses.`);
process.exitCode = misses === 0 ? 0 : 1;
