import { Chart } from './chart.js';
import { Probe } from './probe.js';

/** @typedef {{ name: string, detail: string, port: number }} Network */
/** @typedef {{ session?: WebTransport, probe?: Probe }} Attempt */

const SAMPLE_INTERVAL = 200;
const RETRY_DELAY = 2000;

/** @param {string} id */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
const streamSwitch = /** @type {HTMLInputElement} */ (byId('stream'));
const networkTemplate = /** @type {HTMLTemplateElement} */ (byId('network'));
const charts = {
  roundTrip: new Chart(byId('round-trip'), 2),
  loss: new Chart(byId('loss'), 10),
  throughput: new Chart(byId('throughput'), 2),
};
let chosen = 0;
/** @type {Attempt} */
let current = {};

/**
 * @param {'open' | 'failed'} state
 * @param {string} text
 */
function showStatus(state, text) {
  byId('status').dataset.state = state;
  byId('status').textContent = text;
}

/** @param {Network[]} networks */
function showNetworks(networks) {
  for (const [index, { name, detail }] of networks.entries()) {
    const label = document.importNode(networkTemplate.content, true);
    const [input] = label.querySelectorAll('input');
    label.querySelector('strong')?.replaceChildren(name);
    label.querySelector('small')?.replaceChildren(detail);
    input.checked = index === chosen;
    input.onchange = () => {
      chosen = index;
      connect();
    };
    byId('networks').append(label);
  }
}

/**
 * Asked for each time: a restarted demo has a new certificate and new ports.
 * @returns {Promise<{ host: string, hash: number[], networks: Network[] }>}
 */
const loadConfig = async () => (await fetch('config.json')).json();

async function connect() {
  current.session?.close();
  /** @type {Attempt} */
  const attempt = {};
  current = attempt;
  let problem = 'The session was closed';
  try {
    const { host, hash, networks } = await loadConfig();
    if (current !== attempt) return;
    const address = `${host}:${networks[chosen].port}`;
    const serverCertificateHashes = [{ algorithm: 'sha-256', value: new Uint8Array(hash) }];
    const session = new WebTransport(`https://${address}/demo`, { serverCertificateHashes });
    attempt.session = session;
    await Promise.race([session.ready, session.closed]);
    showStatus('open', `Connected to ${address}`);
    attempt.probe = new Probe(() => streamSwitch.checked && !document.hidden);
    await attempt.probe.run(session);
  } catch (error) {
    problem = /** @type {Error} */ (error).message.replace(/\.$/, '');
  }
  if (current !== attempt) return;
  attempt.probe = undefined;
  showStatus('failed', `${problem}. Trying again`);
  setTimeout(() => current === attempt && connect(), RETRY_DELAY);
}

setInterval(() => {
  const now = performance.now();
  const sample = current.probe?.sample(now);
  charts.roundTrip.add(now, sample?.roundTrip);
  charts.loss.add(now, sample?.loss);
  charts.throughput.add(now, sample?.throughput);
}, SAMPLE_INTERVAL);

if ('WebTransport' in globalThis) {
  showNetworks((await loadConfig()).networks);
  connect();
} else {
  showStatus('failed', 'This browser has no WebTransport');
}
