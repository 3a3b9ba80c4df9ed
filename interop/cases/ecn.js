import { loadAcceleration } from '../../dist/node/accelerate/index.js';
import { startEcnRelay } from '../matrix/ecn-relay.js';
import { otherEnd } from '../wire/connection.js';
import { KB } from './common.js';

const [ECT_0, CE] = [0b10, 0b11];
const FILES = [500 * KB];

const sent = (connection, from) =>
  connection.packets.filter((packet) => packet.from === from && packet.type === '1rtt');
const lastAck = (connection, from) => connection.frames(from, 'ACK').findLast(({ packet }) => packet.type === '1rtt');

/** RFC 9000 §13.4.2: an end stops marking if the counts that it gets back are wrong. */
function markedToTheEnd({ connection, ours }) {
  const withData = sent(connection, ours).filter(({ frames }) => frames.some(({ type }) => type === 'STREAM'));
  return withData.length > 100 && withData.slice(-20).every(({ datagram }) => datagram.ecn === ECT_0);
}

function countedExactly({ connection, ours }) {
  const theirs = sent(connection, otherEnd(ours));
  const ranges = connection.frames(ours, 'ACK').flatMap((ack) => (ack.packet.type === '1rtt' ? ack.ranges : []));
  const received = theirs.filter(({ number }) => ranges.some(([low, high]) => low <= number && number <= high));
  const count = (mark) => received.filter(({ datagram }) => datagram.leaving === mark).length;
  const { ect0 = 0, ce = 0 } = lastAck(connection, ours);
  return ect0 === count(ECT_0) && ce === count(CE);
}

export const ECN_CASE = {
  name: 'ecn',
  title: 'ECN, with `accelerate`',
  whyNot: () => !loadAcceleration() && 'ECN needs `accelerate`, which cannot run here',
  program: 'go-peer',
  relay: startEcnRelay,
  work: { files: FILES },
  forOurClient: { work: { files: FILES, upload: true } },
  quillon: { accelerate: true },
  evidence: {
    'we marked our packets to the end': markedToTheEnd,
    'the peer reported those that the relay marked as congested': ({ connection, ours }) =>
      lastAck(connection, otherEnd(ours)).ce > 0,
    "our ACKs counted exactly the marks on the peer's packets": countedExactly,
  },
  off: { quillon: { accelerate: false } },
};
