import { otherEnd } from '../wire/connection.js';
import { V1, V2 } from '../wire/packets.js';
import { both, KB, PACED, PLAIN, SMALL, sentBy, totalSize } from './common.js';
import { loseServerState, rebindMidway } from './faults.js';

const STATELESS_RESET_TOKEN = 0x02n;
const PREFERRED_ADDRESS = 0x0dn;
const SHORT_IDLE_TIMEOUT = 3000;
/** Our PING comes after two thirds of it, and Chromium takes a second off: that leaves two for a busy machine. */
const KEPT_IDLE_TIMEOUT = 9000;

function keptAmplificationLimit({ capture, connection }) {
  const validation = connection.packets.find(({ from, type }) => from === 'client' && type === 'handshake');
  const early = sentBy('server', capture).filter(({ arrivedAt }) => arrivedAt < validation.datagram.departedAt);
  return early.every(({ arrivedAt }, index) => {
    const received = sentBy('client', capture).filter(({ departedAt }) => departedAt < arrivedAt);
    return totalSize(early.slice(0, index + 1)) <= 3 * totalSize(received);
  });
}

/** Whether `from` challenged the other end after the server saw a new address, and got its answer. */
function validatedNewPath(connection, from) {
  const firstPath = connection.packets[0].datagram.path;
  const responses = connection.frames(otherEnd(from), 'PATH_RESPONSE');
  return connection
    .frames(from, 'PATH_CHALLENGE')
    .some(({ data, packet }) => packet.datagram.path !== firstPath && responses.some((it) => it.data.equals(data)));
}

const lastData = (connection) => connection.frames('server', 'STREAM').at(-1).packet;

const MOVED = {
  'the server validated the new address': ({ connection }) => validatedNewPath(connection, 'server'),
  'the transfer ended there': ({ connection }) =>
    lastData(connection).datagram.path > connection.packets[0].datagram.path,
};

function firstReset({ capture, connection }) {
  if (!connection) return undefined;
  const issued = connection.frames('server', 'NEW_CONNECTION_ID').map(({ resetToken }) => resetToken);
  const tokens = [connection.parameters('server').get(STATELESS_RESET_TOKEN), ...issued].filter(Boolean);
  const delivered = sentBy('server', capture).filter(({ departedAt }) => departedAt !== undefined);
  return delivered.find(({ bytes }) => tokens.some((token) => token.equals(bytes.subarray(-16))));
}

function clientHeededReset(seen) {
  const { departedAt } = firstReset(seen);
  const later = seen.connection.packets.filter((it) => it.from === 'server' && it.datagram.departedAt > departedAt);
  return later.length > 0 && later.every((packet) => seen.connection.acknowledgements(packet).length === 0);
}

function rebindCase(name, title, address) {
  return { name, title, ...PACED, fault: rebindMidway(address), address, evidence: MOVED, off: { fault: undefined } };
}

export const TRANSPORT_CASES = [
  {
    name: 'retry',
    title: 'Retry',
    work: SMALL,
    server: { retry: true },
    evidence: {
      "the client's next Initial carried the token of a Retry": ({ connection: { retry, packets } }) =>
        retry && packets.some(({ token }) => token?.equals(retry.token)),
    },
    off: PLAIN,
  },
  {
    name: 'new-token',
    title: 'NEW_TOKEN',
    work: { files: [100 * KB, KB], reconnect: true },
    ...both({ retry: true, resume: true }),
    waits: true,
    evidence: {
      'the second connection showed a token from the first, and got no Retry': ({ connections, connection }) =>
        !connection.retry &&
        connections
          .flatMap((it) => it.frames('server', 'NEW_TOKEN'))
          .some(({ token }) => token.equals(connection.packets[0].token)),
    },
    off: { work: SMALL },
  },
  {
    name: 'amplification',
    title: 'Amplification limit, with a 12 KB chain',
    work: SMALL,
    server: { identity: { intermediates: 6 } },
    network: { delay: 25 },
    evidence: {
      "the server's flight was over 9 KB": ({ connection }) =>
        connection.handshakeBytes('server', 'handshake').length > 9 * KB,
      'until it had validated the address, our server sent at most three times what it had received': (seen) =>
        seen.ours === 'client' || keptAmplificationLimit(seen),
    },
    off: PLAIN,
  },
  {
    name: 'ipv6',
    title: 'IPv6',
    work: { files: [100 * KB] },
    host: '::1',
    evidence: { 'the client came from ::1': ({ capture }) => capture.datagrams[0].client.address === '::1' },
    off: { host: undefined },
  },
  {
    name: 'v2',
    title: 'QUIC v2, by compatible negotiation',
    work: SMALL,
    client: { versions: [1, 2] },
    server: { versions: [2, 1] },
    // It begins in v1 all the same, and some servers take the first version that the client lists.
    forOurClient: { client: { versions: [2, 1] } },
    evidence: {
      'one connection began in v1 and went on in v2': ({ connection }) =>
        connection.packets[0].version === V1 && connection.version === V2,
    },
    off: { server: { versions: [1] } },
  },
  {
    name: 'v2-first',
    title: 'QUIC v2 from the first packet',
    work: SMALL,
    client: { versions: [2] },
    evidence: {
      'every long header had v2': ({ connection }) => connection.packets.every(({ version = V2 }) => version === V2),
    },
    off: PLAIN,
  },
  {
    name: 'v2-key-update',
    title: 'Key update in QUIC v2, which has a label of its own',
    ...PACED,
    client: { versions: [2] },
    server: { versions: [2, 1] },
    quillon: { keyUpdate: true },
    evidence: {
      "the peer's packets opened with updated v2 keys": ({ connection, ours }) =>
        connection.version === V2 && connection.packets.some(({ from, generation }) => from !== ours && generation > 0),
    },
    off: { server: { versions: [1] }, client: { versions: [1] } },
  },
  {
    name: 'version-refusal',
    title: 'Version Negotiation, with no version in common',
    work: { ...SMALL, fails: true },
    client: { versions: [2] },
    server: { versions: [1] },
    waits: true,
    evidence: {
      'the server sent Version Negotiation, and the client gave up at once': ({ capture, endedAt }) =>
        endedAt - capture.packets('version-negotiation')[0]?.datagram.departedAt < 5000,
    },
    off: PLAIN,
  },
  {
    name: 'version-negotiation',
    title: 'Version Negotiation',
    work: SMALL,
    client: { versions: [2, 1] },
    server: { versions: [1] },
    // It begins in v1 whenever it may.
    forOurClient: { server: { versions: [2] } },
    evidence: {
      'the server refused the first version, and the client came back in the other': ({ capture, connection }) =>
        capture.packets('version-negotiation').length > 0 &&
        connection.version !== capture.packets('initial')[0].version,
    },
    off: PLAIN,
  },
  rebindCase('rebind-port', 'NAT rebinding to a new port'),
  rebindCase('rebind-address', 'NAT rebinding to a new address', '127.0.0.2'),
  {
    name: 'migration',
    title: 'Migration by the client',
    ...PACED,
    client: { migrate: true },
    evidence: {
      ...MOVED,
      'the client changed its connection id': ({ connection }) => {
        const sent = connection.packets.filter(({ from, type }) => from === 'client' && type === '1rtt');
        const before = sent.filter(({ datagram }) => datagram.path === sent[0].datagram.path);
        return before.every(
          ({ destination }) => !destination.equals(sent.findLast((it) => !before.includes(it)).destination),
        );
      },
    },
    off: PLAIN,
  },
  {
    name: 'preferred-address',
    title: "The server's preferred address",
    work: { files: [1000 * KB] },
    network: { delay: 5, rate: 2e6 },
    server: { preferredAddress: true },
    evidence: {
      'the server offered one': ({ connection }) => connection.parameters('server').has(PREFERRED_ADDRESS),
      'most of the file went there, around the relay': ({ capture }) => totalSize(capture.datagrams) < 500 * KB,
    },
    off: PLAIN,
  },
  {
    name: 'mtu-discovery',
    title: 'Path MTU discovery',
    ...PACED,
    evidence: {
      'we began with 1,200 bytes, and had a datagram of over 1,400 acknowledged': ({ connection, ours }) => {
        const sent = connection.packets.filter(({ from }) => from === ours);
        const large = sent.filter(({ datagram }) => datagram.bytes.length > 1400).slice(0, 20);
        return sent[0].datagram.bytes.length <= 1200 && large.some((packet) => connection.acknowledgements(packet)[0]);
      },
    },
    off: { quillon: { maxUdpPayloadSize: 1200 } },
  },
  {
    name: 'keep-alive',
    title: 'Keep-alive',
    needs: 'http',
    work: { files: [KB, KB], pause: KEPT_IDLE_TIMEOUT + 1000 },
    quillon: { idleTimeout: KEPT_IDLE_TIMEOUT, keepAlive: true },
    waits: true,
    evidence: {
      'one connection outlasted a pause longer than its idle timeout': ({ connections, connection }) =>
        connections.length === 1 &&
        lastData(connection).datagram.arrivedAt - connection.packets[0].datagram.arrivedAt > KEPT_IDLE_TIMEOUT,
    },
    off: { quillon: { idleTimeout: SHORT_IDLE_TIMEOUT } },
  },
  {
    name: 'stateless-reset',
    title: 'Stateless reset',
    work: { files: [1000 * KB], fails: true },
    // Ours is restarted instead.
    forOurClient: { server: { idleTimeout: SHORT_IDLE_TIMEOUT } },
    network: { delay: 20 },
    fault: loseServerState,
    waits: true,
    evidence: {
      'a server that had lost the connection sent a datagram that ends in its reset token': firstReset,
      'the client acknowledged none of the older packets that reached it afterwards': clientHeededReset,
    },
    off: { fault: undefined },
  },
  {
    name: 'grease',
    title: 'GREASE',
    work: SMALL,
    evidence: {
      'we sent a reserved transport parameter and a reserved setting': ({ connection, ours }) =>
        [...connection.parameters(ours).keys()].some((id) => id % 31n === 27n) &&
        [...connection.settings(ours).keys()].some((id) => id >= 0x21 && (id - 0x21) % 0x1f === 0),
    },
  },
];
