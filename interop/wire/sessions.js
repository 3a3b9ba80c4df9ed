// WebTransport inside a connection (draft-ietf-webtrans-http3): the draft, the capsules and the streams of sessions.
import { Cursor, readAll } from './cursor.js';
import { reassemble } from './frames.js';

const DATA = 0x00;
const BIDIRECTIONAL_SIGNAL = 0x41;

/** The newest first. */
const ENABLING_SETTINGS = [
  [17, 0x20b8933b],
  [16, 0x2c7cf000],
  [14, 0x14e9cd29],
  [7, 0xc671706a],
  [2, 0x2b603742],
];

/** Each value of `:protocol` in QPACK's Huffman code. */
const HUFFMAN_TOKENS = { webtransport: 'f058d360ea4567b13f', 'webtransport-h3': 'f058d360ea4567b12b4ecf' };

export const Capsule = {
  drain: 0x78ae,
  maxData: 0x190b4d3d,
  maxStreams: 0x190b4d3f,
  dataBlocked: 0x190b4d41,
  streamsBlocked: 0x190b4d43,
};

/** The drafts that one end announced, the newest first. */
export function announcedDrafts(connection, from) {
  const settings = connection.settings(from);
  return ENABLING_SETTINGS.filter(([, id]) => settings.get(id) > 0).map(([draft]) => draft);
}

/** The `:protocol` of the first request. It stands, behind its length, in the request or on the QPACK encoder's stream. */
export function upgradeToken(connection) {
  const sent = Buffer.concat(
    [...connection.streams('client')].flatMap(([id, bytes]) => (id === 0 || id % 4 === 2 ? bytes : [])),
  );
  const has = (flag, bytes) => sent.includes(Buffer.from([flag | bytes.length, ...bytes]));
  return Object.keys(HUFFMAN_TOKENS).find(
    (token) => has(0, Buffer.from(token)) || has(0x80, Buffer.from(HUFFMAN_TOKENS[token], 'hex')),
  );
}

/** Frames and capsules have one layout. */
const readItems = (bytes) => readAll(bytes, (cursor) => ({ type: cursor.varint(), value: cursor.vector() }));

/** The values of one sender's capsules of a type, in the first session, as far as they had left the relay by `time`. */
export function capsules(connection, from, type, time = Infinity) {
  const frames = connection
    .frames(from, 'STREAM')
    .filter(({ id, packet }) => id === 0 && packet.datagram.departedAt < time);
  const content = readItems(reassemble(frames)).flatMap((frame) => (frame.type === DATA ? frame.value : []));
  return readItems(Buffer.concat(content))
    .filter((capsule) => capsule.type === type)
    .map(({ value }) => (value.length > 0 ? new Cursor(value).varint() : null));
}

/** The bidirectional streams that the client opened in sessions: `{ sessionId, headerSize }` by stream id. */
export function sessionStreams(connection) {
  const streams = new Map();
  for (const [id, bytes] of connection.streams('client')) {
    const cursor = new Cursor(bytes);
    if (id % 4 !== 0 || bytes.length < 3 || cursor.varint() !== BIDIRECTIONAL_SIGNAL) continue;
    streams.set(id, { sessionId: cursor.varint(), headerSize: cursor.offset });
  }
  return streams;
}
