// Opens many sessions, each on its own connection, and leaves them idle.
import { once } from 'node:events';
import { WebSocket } from 'ws';
import { WebTransport } from '../../../dist/node/index.js';

const { origin, count, hash, ca, webSocket } = JSON.parse(process.argv[2]);
const serverCertificateHashes = [{ algorithm: 'sha-256', value: Uint8Array.from(hash) }];
const lost = () => console.log('lost a session');

async function open() {
  if (webSocket) return once(new WebSocket(`${origin}/echo`, { ca }).on('close', lost), 'open');
  const session = new WebTransport(`${origin}/echo`, { serverCertificateHashes });
  session.closed.then(lost, lost);
  return session.ready;
}

let opened = 0;
await Promise.all(
  Array.from({ length: 16 }, async () => {
    while (opened++ < count) await open();
  }),
);
console.log('ready');
