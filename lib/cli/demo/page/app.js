import { Chart } from './chart.js';
import { Probe } from './probe.js';

const SAMPLE_INTERVAL = 200;
const RETRY_DELAY = 2000;

const byId = (id) => document.getElementById(id);
const charts = {
  roundTrip: new Chart(byId('round-trip'), 2),
  loss: new Chart(byId('loss'), 10),
  throughput: new Chart(byId('throughput'), 2),
};
let chosen = 0;
let current = {};

function showStatus(state, text) {
  byId('status').dataset.state = state;
  byId('status').textContent = text;
}

function showNetworks(networks) {
  for (const [index, { name, detail }] of networks.entries()) {
    const label = byId('network').content.cloneNode(true);
    label.querySelector('strong').textContent = name;
    label.querySelector('small').textContent = detail;
    label.querySelector('input').checked = index === chosen;
    label.querySelector('input').onchange = () => {
      chosen = index;
      connect();
    };
    byId('networks').append(label);
  }
}

/** Asked for each time: a restarted demo has a new certificate and new ports. */
const loadConfig = async () => (await fetch('config.json')).json();

async function connect() {
  current.session?.close();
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
    attempt.probe = new Probe(() => byId('stream').checked && !document.hidden);
    await attempt.probe.run(session);
  } catch (error) {
    problem = error.message.replace(/\.$/, '');
  }
  if (current !== attempt) return;
  attempt.probe = undefined;
  showStatus('failed', `${problem}. Trying again`);
  setTimeout(() => current === attempt && connect(), RETRY_DELAY);
}

setInterval(() => {
  const now = performance.now();
  const sample = current.probe?.sample(now);
  for (const [name, chart] of Object.entries(charts)) chart.add(now, sample?.[name]);
}, SAMPLE_INTERVAL);

if ('WebTransport' in globalThis) {
  showNetworks((await loadConfig()).networks);
  connect();
} else {
  showStatus('failed', 'This browser has no WebTransport');
}
