// Message delay of `latest` beside `ordered`, at 60 Hz, 2% loss and a round trip of 50 ms.
// Usage: node bench/channels.js [--sockets] [--seconds 60]
// It runs the whole stack on the seeded test network, whose clock a busy machine cannot disturb, and writes
// docs/channels-delay.svg. With --sockets it runs in real time through the UDP relay, and only prints.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { openChannels } from '../dist/channels/index.js';
import { createServer, generateCertificate, WebTransport } from '../dist/node/index.js';
import { Relay } from '../dist/relay/index.js';
import { onNetwork } from '../test/channels/network.js';

const { values: flags } = parseArgs({ options: { sockets: { type: 'boolean' }, seconds: { type: 'string' } } });
const SECONDS = Number(flags.seconds ?? (flags.sockets ? 60 : 300));
const RATE = 60;
const PATH = { delay: 25, loss: 0.02 };
const MESSAGE_SIZE = 100;

/** For each message: its delay if it arrived, and the time until it or a newer one had. */
async function measure(sender, receiver, wait) {
  const sentAt = [];
  const delays = [];
  const waits = [];
  receiver.onmessage = (text) => {
    const [number, now] = [Number(text), performance.now()];
    if (number < waits.length) throw new Error(`Message ${number} came after a newer one`);
    delays.push(now - sentAt[number]);
    while (waits.length <= number) waits.push(now - sentAt[waits.length]);
  };
  const start = performance.now();
  while (sentAt.length < SECONDS * RATE) {
    await wait(Math.max(0, start + (1000 * sentAt.length) / RATE - performance.now()));
    sender.send(String(sentAt.push(performance.now()) - 1).padEnd(MESSAGE_SIZE));
  }
  await wait(1000);
  const byValue = (a, b) => a - b;
  return { arrived: delays.length / sentAt.length, delays: delays.sort(byValue), waits: waits.sort(byValue) };
}

function onTestNetwork(layout) {
  return onNetwork(PATH, async (network, join) => {
    const { near, far } = await join(layout);
    return measure(far.state, near.state, (delay) => network.runAsync(delay));
  });
}

async function onSockets(layout) {
  const { key, cert } = await generateCertificate();
  const server = createServer({ key, cert });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const target = { address: '127.0.0.1', port: server.address().port };
  const relay = await Relay.start({ target, hosts: ['127.0.0.1'], impairment: PATH });
  const session = new WebTransport(`https://127.0.0.1:${relay.port}/`, { ca: cert });
  const receiver = openChannels(session, layout).state;
  const [request] = await once(server, 'webtransport');
  const sender = openChannels(request.accept(), layout).state;
  await Promise.all([sender.ready, receiver.ready]);
  const result = await measure(sender, receiver, sleep);
  session.close();
  server.close().closeAllConnections();
  relay.close();
  return result;
}

const percentile = (sorted, share) => sorted[Math.ceil(share * sorted.length) - 1];

function plot(rows) {
  const [left, barWidth, top, rowHeight] = [210, 420, 78, 64];
  const longest = 25 * Math.ceil(Math.max(...rows.map(({ p99 }) => p99)) / 25);
  const x = (milliseconds) => (left + (barWidth * milliseconds) / longest).toFixed(1);
  const bottom = top + rows.length * rowHeight;
  const ticks = Array.from({ length: longest / 25 + 1 }, (_, i) => 25 * i).map(
    (tick) => `<path d="M${x(tick)} ${top - 8}V${bottom - 8}" stroke="#e2e8f0"/>
<text x="${x(tick)}" y="${bottom + 10}" text-anchor="middle" fill="#64748b">${tick} ms</text>`,
  );
  const bar = (y, label, value, color) =>
    `<path d="M${left} ${y + 10}H${x(value)}" stroke="${color}" stroke-width="20"/>
<text x="${x(value)}" dx="8" y="${y + 15}">${label} ${value.toFixed(0)} ms</text>`;
  const bars = rows.map(({ name, p50, p99 }, index) => {
    const y = top + index * rowHeight;
    return `<text x="${left - 12}" y="${y + 27}" text-anchor="end" font-weight="600">${name}</text>
${bar(y, 'p50', p50, '#5eead4')}\n${bar(y + 24, 'p99', p99, '#0f766e')}`;
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 740 ${bottom + 28}" font-family="system-ui, sans-serif" font-size="13" fill="#0f172a">
<rect width="100%" height="100%" fill="#fff"/>
<text x="20" y="30" font-size="17" font-weight="600">Message delay, one way</text>
<text x="20" y="50" fill="#64748b">${RATE} messages a second for ${SECONDS} s, 2% loss each way, a round trip of 50 ms, simulated</text>
${[...ticks, ...bars].join('\n')}
</svg>\n`;
}

const run = flags.sockets ? onSockets : onTestNetwork;
const latest = await run({ state: { delivery: 'latest' } });
const ordered = await run({ state: { delivery: 'ordered' } });
if (ordered.arrived !== 1) throw new Error('The ordered channel lost a message');
const rows = [
  ['latest', latest.delays, latest.arrived],
  ['latest, or a newer one', latest.waits, 1],
  ['ordered', ordered.delays, ordered.arrived],
].map(([name, sorted, arrived]) => ({ name, p50: percentile(sorted, 0.5), p99: percentile(sorted, 0.99), arrived }));
for (const { name, p50, p99, arrived } of rows) {
  console.log(
    `${name.padEnd(28)} p50 ${p50.toFixed(1)} ms  p99 ${p99.toFixed(1)} ms  ${(100 * arrived).toFixed(1)}% arrived`,
  );
}
if (!flags.sockets) writeFileSync(new URL('../docs/channels-delay.svg', import.meta.url), plot(rows));
