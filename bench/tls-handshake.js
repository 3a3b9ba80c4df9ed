// The server's CPU time for one TLS handshake without packets, and the memory that stays after it.
// Run: node --expose-gc bench/tls-handshake.js
import { generateCertificate, getCryptoProvider, loadCredentials, secureRandom } from '../dist/crypto/index.js';
import { clientTls, serverTls, TicketKeys } from '../dist/tls13/index.js';

const WARM_UP = 2000;
const ROUNDS = 1000;
const BYTES = new Uint8Array(60);
const ignore = () => {};

class Transport {
  quicVersion = 1;
  outbox = [];
  sendHandshakeData(level, bytes) {
    this.outbox.push([level, bytes]);
  }
  onSession(session) {
    this.session = session;
  }
  deliverTo(tls) {
    for (const [level, bytes] of this.outbox.splice(0)) tls.receive(level, bytes);
  }
}
Object.assign(Transport.prototype, {
  installReadSecret: ignore,
  installWriteSecret: ignore,
  onPeerTransportParameters: ignore,
  onHandshakeComplete: ignore,
  localTransportParameters: () => BYTES,
  mayResume: () => true,
});

function cpuTime(work) {
  const start = process.cpuUsage();
  work();
  const { user, system } = process.cpuUsage(start);
  return user + system;
}

function memoryInUse() {
  globalThis.gc?.();
  globalThis.gc?.();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

/** Runs `count` handshakes flight by flight, so that the server's share can be timed apart. */
function run(server, client, count) {
  const pairs = Array.from({ length: count }, () => {
    const transport = new Transport();
    const tls = client(transport);
    tls.start();
    return { transport, tls, serverTransport: new Transport(), serverTls: undefined };
  });
  const toServer = () => {
    for (const pair of pairs) {
      pair.serverTls ??= server(pair.serverTransport);
      pair.transport.deliverTo(pair.serverTls);
    }
  };
  let time = 0;
  for (let flight = 0; flight < 2; flight++) {
    time += cpuTime(toServer);
    for (const { serverTransport, tls } of pairs) serverTransport.deliverTo(tls);
  }
  return { time, sessions: pairs.map((pair) => pair.serverTls), saved: pairs[0].transport.session };
}

const common = { crypto: getCryptoProvider(), random: secureRandom, now: Date.now, alpn: ['h3'] };
const rows = [];
for (const [keyType, group, resumes] of [
  ['ec', 'X25519', false],
  ['ec', 'X25519', true],
  ['ec', 'X25519MLKEM768', false],
  ['rsa', 'X25519', false],
]) {
  const credentials = loadCredentials(await generateCertificate({ keyType }));
  const server = serverTls({ ...common, credentials, tickets: new TicketKeys([BYTES]) });
  const options = { ...common, host: 'localhost', groups: [group], verifyPeer: ignore };
  const client = clientTls({ ...options, session: resumes ? run(server, clientTls(options), 1).saved : undefined });
  run(server, client, WARM_UP);
  const { time, sessions } = run(server, client, ROUNDS);
  const withSessions = memoryInUse();
  const { resumed } = sessions[0];
  sessions.length = 0;
  const kept = globalThis.gc ? Math.round((withSessions - memoryInUse()) / ROUNDS) : 'needs --expose-gc';
  rows.push({ keyType, group, resumed, 'CPU µs': Math.round(time / ROUNDS), 'bytes kept': kept });
}
console.table(rows);
