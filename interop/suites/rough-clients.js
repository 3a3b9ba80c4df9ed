// Clients that send the largest and the oddest input that a server's limits allow. They write the wire format by hand.
import { setTimeout as sleep } from 'node:timers/promises';
import { concatBytes, encodeUtf8, Writer } from '../../dist/bytes/index.js';
import { resolveConfig } from '../../dist/channels/config.js';

const ignore = () => {};
const WAIT = { waitUntilAvailable: true };
const CODED = { streamErrorCode: 2 ** 32 - 1 };

function varints(...values) {
  const writer = new Writer();
  for (const value of values) writer.varint(value);
  return writer.finish();
}

const bytes = (payload) => concatBytes([varints(4 * payload.length), payload]);
const rawText = (payload) => concatBytes([varints(4 * payload.length + 1), payload]);
const text = (string) => rawText(encodeUtf8(string));

/** Lists of records that fill a `maxMessageSize` of `size`. A list ends where a server may well end the session. */
function oddRecords(size) {
  const half = Math.floor(size / 2);
  const values = ['null', '{}', '[]', '1e999', '"x"', '[1e308,1e308]', '{"toString":0}', '{"__proto__":{"a":1}}'];
  return [
    [text('a'.repeat(size)), text('\0'.repeat(size)), text(''), text('{')],
    [bytes(new Uint8Array(size).fill(255)), bytes(new Uint8Array(0))],
    [rawText(new Uint8Array(size).fill(0xe9))],
    [text('['.repeat(half) + ']'.repeat(half))],
    [text(`[${'1e20,'.repeat(Math.floor((size - 3) / 5))}0]`)],
    values.map(text),
    [text('[1e308,-1e308]'), text('[0,0]'), text('["1",null]')],
    [concatBytes(Array(20_000).fill(text('')))],
  ];
}

async function write(session, chunk) {
  const writer = (await session.createUnidirectionalStream(WAIT)).getWriter();
  await writer.write(chunk);
  return writer;
}

async function sendRecords(session, { delivery, inDatagrams }, index, records) {
  if (!inDatagrams) {
    const header = delivery === 'grouped' ? varints(index + 1, 2 ** 53) : varints(index + 1);
    return (await write(session, concatBytes([header, ...records]))).close();
  }
  const writer = session.datagrams.createWritable().getWriter();
  for (const [sequence, record] of records.entries()) {
    for (let at = 0; at < record.length; at += 900) {
      const head = varints(3 + 2 * index, sequence, record.length, at);
      await writer.write(concatBytes([head, record.subarray(at, at + 900)]));
    }
  }
}

/** Runs `act` on a session of its own. The server may end that session at any point, so nothing here is an error. */
async function visit(open, act) {
  const session = await open();
  await Promise.race([act(session), session.closed]).catch(ignore);
  await Promise.race([sleep(30), session.closed]).catch(ignore);
  session.close();
}

/** Sends each odd message on each channel of `layout`, those that only the server should send on included. */
export async function abuseChannels(open, layout) {
  const configs = Object.keys(layout)
    .sort()
    .map((name) => resolveConfig(name, layout[name]));
  const greet = async (session, json = JSON.stringify(configs.map(({ name, signature }) => [name, signature]))) => {
    await (await write(session, concatBytes([varints(0, 1, json.length), encodeUtf8(json)]))).close();
  };
  for (const [index, config] of configs.entries()) {
    const act = (records) => (session) => greet(session).then(() => sendRecords(session, config, index, records));
    await Promise.all(oddRecords(config.maxMessageSize).map((records) => visit(open, act(records))));
  }
  const greetings = ['null', '[[{"toString":0},1]]', `[["x",${'['.repeat(8000)}${']'.repeat(8000)}]]`];
  await Promise.all(greetings.map((json) => visit(open, (session) => greet(session, json))));
  await visit(open, async (session) => {
    await greet(session);
    session.sendDatagram(varints(0, 2 ** 62, 2 ** 62, 1, 2 ** 62, 2 ** 62, 0, 2 ** 62, 0));
  });
}

async function useStream(session, use) {
  const { readable, writable } = await session.createBidirectionalStream(WAIT);
  const writer = writable.getWriter();
  await writer.write(Uint8Array.of(255));
  await use(writer, readable);
}

const SESSION_ACTS = [
  async (session) => session.close({ closeCode: 0x4348, reason: `ERR_CHANNEL_X: Channel "\0" ${'é'.repeat(600)}` }),
  (session) => useStream(session, (writer) => writer.abort(CODED)),
  (session) => useStream(session, (writer, readable) => readable.cancel(CODED).then(() => writer.write(text('x')))),
  (session) => useStream(session, (writer, readable) => Promise.all([writer.close(), readable.cancel()])),
  // It never reads, and leaves in the middle of a write.
  (session) => useStream(session, (writer) => Promise.race([writer.write(new Uint8Array(1e6)), sleep(100)])),
  (session) => Promise.race([Promise.all(Array.from({ length: 120 }, () => useStream(session, ignore))), sleep(100)]),
  async (session) => (await write(session, varints(1))).abort(CODED),
  async (session) => {
    const incoming = session.incomingUnidirectionalStreams.getReader().read();
    await (await Promise.race([incoming, sleep(100)]))?.value.cancel(CODED);
  },
  async (session) => {
    for (let i = 0; i < 200; i++) session.sendDatagram(new Uint8Array(i % 2 ? session.datagrams.maxDatagramSize : 0));
  },
];

/** Floods, resets and abandons streams and datagrams, whatever the server speaks on them. */
export function abuseSessions(open) {
  return Promise.all(SESSION_ACTS.map((act) => visit(open, act)));
}
