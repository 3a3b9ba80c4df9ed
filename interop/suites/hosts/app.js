// Plays one scene and prints what came of it. It takes port 443 and changes the network, so it needs a fresh namespace.
import { execFileSync } from 'node:child_process';
import cluster from 'node:cluster';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { text } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';
import { Agent, createServer, generateCertificate, get } from '../../../dist/node/index.js';

const NOBODY = 65534;
const [scene, ipProgram] = process.argv.slice(2);
const ip = (line) => execFileSync(ipProgram, line.split(' '));
if (cluster.isPrimary) {
  if (Object.keys(networkInterfaces()).length > 0) throw new Error('This is not a new network namespace');
  ip('link set lo up');
}

const { key, cert } = await generateCertificate();
const describe = (req) => `${req.httpVersion} ${req.socket.remoteAddress}`;
const serve = (answer = describe) => createServer({ key, cert }, (req, res) => res.end(answer(req))).listen(443);

async function ask(host, options) {
  const request = get({ host, rejectUnauthorized: false, agent: false, tcp: false, ...options });
  return text((await once(request, 'response'))[0]);
}

const scenes = {
  async dropRoot() {
    const server = serve();
    process.setuid(NOBODY);
    await once(server, 'listening');
    return ask('127.0.0.1');
  },

  async dropRootInWorker() {
    if (cluster.isWorker) {
      serve().on('listening', () => process.send('ready'));
      process.setuid(NOBODY);
      return new Promise(() => {});
    }
    const worker = cluster.fork();
    await once(worker, 'message');
    const answer = await ask('127.0.0.1');
    await once(worker.disconnect(), 'exit');
    return answer;
  },

  async bindv6only() {
    writeFileSync('/proc/sys/net/ipv6/bindv6only', '1');
    await once(serve(), 'listening');
    return (await Promise.all(['127.0.0.1', '::ffff:127.0.0.1', '::1'].map((host) => ask(host)))).join(', ');
  },

  async addressReturns() {
    const hasSocket = () => readFileSync('/proc/net/udp6', 'utf8').includes('0100090A:01BB');
    ip('address add 10.9.0.1/32 dev lo');
    await once(
      serve((req) => String(req.socket.remotePort)),
      'listening',
    );
    const options = { agent: new Agent({ keepAlive: true }), localAddress: '127.0.0.1' };
    const before = await ask('10.9.0.1', options);
    if (!hasSocket()) return 'no socket';
    ip('address del 10.9.0.1/32 dev lo');
    while (hasSocket()) await delay(50);
    ip('address add 10.9.0.1/32 dev lo');
    return `closed, ${(await ask('10.9.0.1', options)) === before ? 'same' : 'another'} connection`;
  },
};

scenes[scene]().then((outcome) => process.stdout.write(outcome, () => process.exit()));
