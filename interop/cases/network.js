import { both, KB, PACED, SMALL, sentBy } from './common.js';
import { blackHole, impairMidway, spoilHandshake } from './faults.js';

const NO_FAULT = { fault: undefined };

const suffered = (from, fate) => (seen) => sentBy(from, seen.capture).some((datagram) => datagram.fate === fate);
const bothSuffered = (fate) => (seen) => suffered('client', fate)(seen) && suffered('server', fate)(seen);

function handshakeCase(name, title, fate) {
  return {
    name,
    title,
    work: SMALL,
    // A peer whose probes are bare PINGs needs two timeouts for each of the four losses.
    ...both({ handshakeTimeout: 60_000 }),
    fault: spoilHandshake(fate),
    waits: true,
    evidence: { [`datagrams of both ends were ${fate}`]: bothSuffered(fate) },
    off: NO_FAULT,
  };
}

function transferCase(name, title, impairment, fate) {
  return {
    name,
    title,
    work: { files: [500 * KB] },
    network: { delay: 2 },
    fault: impairMidway(impairment),
    evidence: { [`datagrams of the transfer were ${fate}`]: suffered('server', fate) },
    off: NO_FAULT,
  };
}

export const NETWORK_CASES = [
  {
    name: 'long-rtt',
    title: 'A round trip of 1.5 s',
    work: SMALL,
    network: { delay: 750 },
    waits: true,
    evidence: {
      'the first answer took that long': ({ capture }) =>
        sentBy('server', capture)[0].departedAt - capture.datagrams[0].arrivedAt > 1490,
    },
    off: { network: {} },
  },
  {
    name: 'black-hole',
    title: 'Two seconds without a network',
    ...PACED,
    fault: blackHole(2000),
    waits: true,
    evidence: {
      'one connection lost all for over a second, and went on': ({ capture, connections }) => {
        const lost = capture.datagrams.filter(({ fate }) => fate === 'lost');
        const last = capture.datagrams.at(-1);
        return connections.length === 1 && lost.length > 0 && last.arrivedAt - lost[0].arrivedAt > 1000;
      },
    },
    off: NO_FAULT,
  },
  handshakeCase('handshake-loss', 'Loss in the handshake', 'lost'),
  handshakeCase('handshake-corruption', 'Corruption in the handshake', 'corrupted'),
  transferCase('transfer-loss', '5% loss', { loss: 0.05 }, 'lost'),
  transferCase('transfer-corruption', '5% corruption', { corrupt: 0.05 }, 'corrupted'),
  transferCase('reordering', 'Reordering and duplication', { jitter: 5, duplicate: 0.05 }, 'duplicated'),
  {
    name: 'mtu-1280',
    title: 'A path with MTU 1280',
    work: PACED.work,
    // quic-go begins with 1,280 bytes of payload unless it is told otherwise.
    ...both({ initialPacketSize: 1200 }),
    network: { ...PACED.network, maxSize: 1280 - 28 },
    evidence: { 'our larger probes were dropped': (seen) => suffered(seen.ours, 'tooLarge')(seen) },
    off: { network: PACED.network },
  },
];
