import { count, KB } from './common.js';

const CLOSE_INFO = { closeCode: 4242, reason: 'adiós' };
const TAMPERED = { tamper: true };

/** Stream ids end in two bits that say who opened the stream, and whether it is unidirectional. */
function carried(from, kind) {
  return ({ connection, work }) =>
    [...connection.streams(from)].some(([id, bytes]) => id % 4 === kind && bytes.length >= work.files[0]);
}

const sentFrame =
  (type, ...senders) =>
  (seen) =>
    senders.every((from) => seen.connection.frames(from, type).length > 0);

export const WEBTRANSPORT_CASES = [
  {
    name: 'wt-handshake',
    title: 'WebTransport: a session',
    work: { scenario: 'bidirectional', files: [KB] },
    evidence: { 'the server answered on a stream of the session': carried('server', 0) },
    off: TAMPERED,
  },
  {
    name: 'wt-refusal',
    title: 'WebTransport: a refused session',
    work: { scenario: 'connect', path: '/nothing', expected: { ready: false } },
    evidence: { 'the server answered the request': ({ connection }) => connection.streams('server').has(0) },
    off: { work: { scenario: 'connect', expected: { ready: false } } },
  },
  {
    name: 'wt-protocol',
    title: 'WebTransport: protocol negotiation',
    work: { scenario: 'connect', protocols: ['chat-1', 'chat-2'], expected: { ready: true, protocol: 'chat-2' } },
    off: { work: { scenario: 'connect', expected: { ready: true, protocol: 'chat-2' } } },
  },
  {
    name: 'wt-datagrams',
    title: 'WebTransport: 100 datagrams',
    work: { scenario: 'datagrams', files: count(100, KB) },
    evidence: { 'both ends sent DATAGRAM frames': sentFrame('DATAGRAM', 'client', 'server') },
    off: TAMPERED,
  },
  {
    name: 'wt-bidi-client',
    title: "WebTransport: bulk echo on the client's stream",
    work: (bulk) => ({ scenario: 'bidirectional', files: [bulk] }),
    evidence: { 'the echo came on a stream that the client opened': carried('server', 0) },
    off: TAMPERED,
  },
  {
    name: 'wt-bidi-server',
    title: "WebTransport: echo on the server's stream",
    work: { scenario: 'incomingBidirectional', path: '/open', files: [200 * KB] },
    evidence: { 'the echo came on a stream that the server opened': carried('server', 1) },
    off: TAMPERED,
  },
  {
    name: 'wt-uni',
    title: 'WebTransport: unidirectional streams, both ways',
    work: { scenario: 'unidirectional', files: count(3, 200 * KB) },
    evidence: {
      'each end opened such streams': (seen) => carried('client', 2)(seen) && carried('server', 3)(seen),
    },
    off: TAMPERED,
  },
  {
    name: 'wt-reset',
    title: 'WebTransport: reset codes, both ways',
    work: { scenario: 'reset', code: 41, expected: { streamErrorCode: 42 } },
    off: { work: { scenario: 'reset', code: 0, expected: { streamErrorCode: 42 } } },
  },
  {
    name: 'wt-close-client',
    title: 'WebTransport: close by the client, with code and reason',
    work: { scenario: 'close', info: CLOSE_INFO, expected: CLOSE_INFO, serverSees: CLOSE_INFO },
  },
  {
    name: 'wt-close-server',
    title: 'WebTransport: close by the server, with code and reason',
    work: {
      scenario: 'awaitClose',
      path: `/close?${new URLSearchParams({ code: CLOSE_INFO.closeCode, reason: CLOSE_INFO.reason })}`,
      expected: CLOSE_INFO,
    },
    off: { work: { scenario: 'awaitClose', path: '/close?code=0&reason=x', expected: CLOSE_INFO } },
  },
].map((testCase) => ({ ...testCase, needs: 'webtransport' }));
