import { otherEnd } from '../wire/connection.js';
import { Cursor, readAll } from '../wire/cursor.js';
import { both, count, KB, PLAIN, SMALL } from './common.js';

const INITIAL_MAX_STREAMS_BIDI = 0x08n;
const QPACK_MAX_TABLE_CAPACITY = 0x01;
const HEADERS = 0x01;
const TAMPERED = { tamper: true };

function passedStreamLimit({ connections }) {
  return connections.some((connection) => {
    const limit = new Cursor(connection.parameters('server').get(INITIAL_MAX_STREAMS_BIDI)).varint();
    return connection.frames('client', 'STREAM').some(({ id }) => id % 4 === 0 && id / 4 >= limit);
  });
}

/** A field section starts with its Required Insert Count, which is 0 unless it refers to the dynamic table. */
function usesDynamicTable(connection, from) {
  const readFrame = (cursor) => ({ type: cursor.varint(), payload: cursor.vector() });
  return [...connection.streams(from)]
    .flatMap(([id, bytes]) => (id % 4 === 0 ? readAll(bytes, readFrame) : []))
    .some(({ type, payload }) => type === HEADERS && payload[0] > 0);
}

function dynamicTableWasUsed({ connection, ours }) {
  const theirs = otherEnd(ours);
  return usesDynamicTable(connection, connection.settings(theirs).get(QPACK_MAX_TABLE_CAPACITY) > 0 ? ours : theirs);
}

export const HTTP_CASES = [
  {
    name: 'handshake',
    title: 'Handshake and one small file',
    work: SMALL,
    evidence: {
      'the handshake was confirmed, without a Retry': ({ connection }) =>
        !connection.retry && connection.frames('server', 'HANDSHAKE_DONE').length > 0,
    },
    off: TAMPERED,
  },
  {
    name: 'transfer',
    title: 'Bulk download',
    work: (bulk) => ({ files: [bulk] }),
    quillon: { smallWindows: true },
    evidence: {
      'it went through the relay': ({ connection, work }) =>
        [...connection.streams('server').values()].some((bytes) => bytes.length >= work.files[0]),
    },
    off: TAMPERED,
  },
  {
    name: 'upload',
    title: 'Bulk upload',
    needs: 'http',
    work: (bulk) => ({ files: [bulk], upload: true }),
    evidence: {
      'the server had to extend its flow-control window': ({ connection }) =>
        connection.frames('server', 'MAX_STREAM_DATA').length > 0,
    },
    off: TAMPERED,
  },
  {
    name: 'multiplexing',
    title: '300 streams, past the stream limit',
    work: { files: count(300, 100) },
    evidence: { "the client used streams beyond the server's first limit": passedStreamLimit },
    off: { work: { files: count(50, 100) } },
  },
  {
    name: 'http3',
    title: 'A page with 200 subresources',
    needs: 'http',
    work: { files: count(200, KB), page: true },
    evidence: {
      'ALPN chose h3 and both ends sent SETTINGS': ({ connection }) =>
        connection.message('server', 'EncryptedExtensions').alpn === 'h3' &&
        connection.settings('client') &&
        connection.settings('server'),
    },
    off: TAMPERED,
  },
  {
    name: 'large-headers',
    title: 'Headers that span several packets',
    needs: 'http',
    work: { ...SMALL, queryLength: 3800 },
    evidence: {
      "a 3,800-byte query came back in a response header, or stands in the server's log": (seen) =>
        seen.query.length >= 3800 &&
        (seen.results[0].echo?.startsWith(seen.query) || seen.serverLog.includes(seen.query)),
    },
    off: { work: SMALL },
  },
  {
    name: 'qpack',
    title: "QPACK's dynamic table",
    needs: 'http',
    work: { files: count(150, 100), queryLength: 60 },
    // Requests that go out ahead of the server's SETTINGS cannot use the table, and those that wait long for a stream
    // move to a new connection. So most wait for an earlier response, and none for a stream.
    forOurClient: { work: { files: count(90, 100), queryLength: 60 }, client: { maxSockets: 30 } },
    evidence: {
      "our headers referred to the dynamic table or, where the peer allows none, the peer's did": dynamicTableWasUsed,
    },
  },
  {
    name: 'alt-svc',
    title: 'From TCP to HTTP/3 by Alt-Svc',
    needs: 'http',
    work: SMALL,
    ...both({ altSvc: true }),
    // QUIC is always slower than TCP, which goes around the relay, and not only on a busy machine.
    network: { delay: 60 },
    evidence: {
      "the server's log has a request over HTTP/1.1, and then one over HTTP/3": ({ serverLog }) =>
        /^HTTP\/1\.1 .*^HTTP\/3/ms.test(serverLog),
    },
    off: { ...PLAIN, client: { altSvc: true } },
  },
];
