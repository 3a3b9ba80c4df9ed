// The fallback's transport against a scripted client. Sections are those of draft-ietf-webtrans-http2.
import fc from 'fast-check';
import t from 'tap';
import { concatBytes, encodeUtf8, fromHex, Reader, toHex } from '../../dist/bytes/index.js';
import { encodeCapsule } from '../../dist/capsule/index.js';
import { next, pattern, readAll, readText, sameBytes, writeAll } from '../webtransport/scenarios/tools.js';
import { sessionOn, sessionPair, settle, socketPair, until } from './sockets.js';

const [DATAGRAM, CLOSE, DRAIN] = [0, 0x2843, 0x78ae];
const [PADDING, RESET, STOP, FIN, STREAM, MAX_DATA, MAX_STREAM_DATA, MAX_BIDI, MAX_UNI, DATA_BLOCKED] = Array.from(
  { length: 10 },
  (_, i) => 0x190b4d38 + i,
);
const [WT_ERROR, STREAM_STATE_ERROR, FLOW_CONTROL_ERROR] = [4000, 4001, 4002];
const [STREAM_WINDOW, SESSION_WINDOW] = [2 ** 19, 2 ** 22];
const [STREAM_RESERVE, SESSION_RESERVE] = [2 ** 16, 2 ** 18];

function scriptedClient() {
  const [socket, serverSocket] = socketPair();
  const received = [];
  socket.onmessage = ({ data }) => {
    for (const reader = new Reader(new Uint8Array(data)); reader.remaining > 0; ) {
      const type = reader.varint();
      received.push({ type, value: reader.bytes(reader.varint()) });
    }
  };
  return {
    socket,
    serverSocket,
    received,
    session: sessionOn(serverSocket, true),
    send(...capsules) {
      for (const capsule of capsules) socket.send(encodeCapsule(...capsule));
      return settle();
    },
    /** The data of each WT_STREAM capsule so far, as `[id, length]`. */
    data: () =>
      received
        .filter(({ type, value }) => type === STREAM && value.length > 1)
        .map(({ value }) => [value[0], value.length - 1]),
  };
}

const fill = (id, size) => Array(size / 16_384).fill([STREAM, [id], new Uint8Array(16_384)]);
/** All that a session takes unread on ten streams: its window, and the reserve of each. */
const fillSession = () =>
  Array.from({ length: 10 }, (_, i) => fill(4 * i, i < 9 ? STREAM_WINDOW : 2 * STREAM_RESERVE)).flat();
const total = (data) => data.reduce((sum, [, length]) => sum + length, 0);
const ignore = () => {};

const VIOLATIONS = {
  'data past the stream window (§6.6)': [FLOW_CONTROL_ERROR, ...fill(0, STREAM_WINDOW), [STREAM, [0, 1]]],
  'data past the session window (§6.5)': [FLOW_CONTROL_ERROR, ...fillSession(), [STREAM, [36, 1]]],
  'a bidirectional stream past the limit (§6.7)': [FLOW_CONTROL_ERROR, [STREAM, [396]], [STREAM, [400]]],
  'a unidirectional stream past the limit (§6.7)': [FLOW_CONTROL_ERROR, [STREAM, [398]], [STREAM, [402]]],
  'a huge stream id': [FLOW_CONTROL_ERROR, [STREAM, [2 ** 60]]],
  'a lower WT_MAX_DATA (§6.5)': [FLOW_CONTROL_ERROR, [MAX_DATA, [SESSION_WINDOW]], [MAX_DATA, [SESSION_WINDOW - 1]]],
  'a lower WT_MAX_STREAM_DATA (§6.6)': [FLOW_CONTROL_ERROR, [MAX_STREAM_DATA, [0, 1]]],
  'a lower WT_MAX_STREAMS (§6.7)': [FLOW_CONTROL_ERROR, [MAX_UNI, [99]]],
  'WT_MAX_STREAMS above 2^60 (§6.7)': [FLOW_CONTROL_ERROR, [MAX_BIDI, [2 ** 60]], [MAX_BIDI, [2 ** 61]]],
  'data after the end (§6.4)': [STREAM_STATE_ERROR, [FIN, [0]], [STREAM, [0, 1]]],
  'data on a stream that is over (§6.4)': [STREAM_STATE_ERROR, [FIN, [2]], [STREAM, [2, 1]]],
  'data on a stream that we never opened': [STREAM_STATE_ERROR, [STREAM, [1]]],
  'a second reset (§6.2)': [STREAM_STATE_ERROR, [RESET, [0, 1, 0]], [RESET, [0, 1, 0]]],
  'a reset with the wrong size (§6.2)': [STREAM_STATE_ERROR, [STREAM, [0, 1]], [RESET, [0, 1, 0]]],
  'a second WT_STOP_SENDING (§6.3)': [STREAM_STATE_ERROR, [STOP, [0, 1]], [STOP, [0, 1]]],
  'credit after WT_STOP_SENDING (§6.6)': [STREAM_STATE_ERROR, [STOP, [0, 1]], [MAX_STREAM_DATA, [0, 2 ** 20]]],
  'WT_STOP_SENDING where we do not send': [STREAM_STATE_ERROR, [STOP, [2, 1]]],
  'a reset code above 32 bits (§6.2)': [WT_ERROR, [RESET, [0, 2 ** 32, 0]]],
  'a stop code above 32 bits (§6.3)': [WT_ERROR, [STOP, [0, 2 ** 32]]],
  'a capsule that lacks a field': [WT_ERROR, [RESET, [0]]],
  'a capsule with bytes to spare': [WT_ERROR, [DRAIN, [0]]],
  'a capsule too large to gather': [WT_ERROR, [STREAM, [0], new Uint8Array(20_000)]],
  'a close reason of 1,025 bytes (§6.12)': [WT_ERROR, [CLOSE, [], new Uint8Array(1029)]],
  'a close reason that is not UTF-8 (§6.12)': [WT_ERROR, [CLOSE, [], fromHex('00000000ff')]],
};

for (const [name, [closeCode, ...capsules]] of Object.entries(VIOLATIONS)) {
  t.test(name, async (t) => {
    const { send, serverSocket, session } = scriptedClient();
    await send(...capsules.slice(0, -1));
    t.equal(serverSocket.closeCode, undefined, 'all before it is allowed');
    await send(capsules.at(-1));
    t.equal(serverSocket.closeCode, closeCode);
    t.equal((await session.closed.catch((error) => error)).cause.code, 'ERR_WEBTRANSPORT_PROTOCOL');
  });
}

t.test('a text message is an error', async (t) => {
  const { socket, serverSocket } = scriptedClient();
  socket.send('hello');
  await settle();
  t.equal(serverSocket.closeCode, WT_ERROR);
});

t.test('version 1 writes these bytes', async (t) => {
  const { session, socket } = scriptedClient();
  let hex = '';
  socket.onmessage = ({ data }) => {
    hex += toHex(new Uint8Array(data));
  };
  await writeAll(await session.createUnidirectionalStream(), 'hi');
  await (await session.createBidirectionalStream()).writable.abort({ streamErrorCode: 7 });
  session.sendDatagram(Uint8Array.of(9));
  session.close({ closeCode: 5, reason: 'x' });
  await settle();
  const capsules = ['990b4d3c0103', '990b4d3c03036869', '990b4d3b0103', '990b4d3c0101', '990b4d3903010700'];
  t.equal(hex, [...capsules, '000109', '6843050000000578'].join(''));
});

t.test('capsules may be cut anywhere, and unknown ones are skipped', async (t) => {
  const { session, socket } = scriptedClient();
  const bytes = concatBytes([
    encodeCapsule(PADDING, [], new Uint8Array(5)),
    encodeCapsule(DATA_BLOCKED, [1]),
    encodeCapsule(FIN, [6], encodeUtf8('second')),
    encodeCapsule(FIN, [2], encodeUtf8('first')),
    encodeCapsule(DRAIN, []),
  ]);
  socket.send(encodeCapsule(0x17, [], new Uint8Array(60_000)));
  socket.send(encodeCapsule(DATAGRAM, [], new Uint8Array(60_000)));
  for (const byte of bytes) socket.send([byte]);
  await session.draining;
  const streams = session.incomingUnidirectionalStreams.getReader();
  t.equal(await readText((await streams.read()).value), 'first', 'a higher id opens those below it (§6.7)');
  t.equal(await readText((await streams.read()).value), 'second');
});

t.test('a sender keeps to both windows, and goes on when they grow', async (t) => {
  const { session, send, data } = scriptedClient();
  for (let i = 0; i < 9; i++) {
    const writable = await session.createUnidirectionalStream({ sendOrder: -i });
    writeAll(writable, new Uint8Array(STREAM_WINDOW + 1)).catch(ignore);
  }
  await settle();
  t.equal(total(data()), SESSION_WINDOW - SESSION_RESERVE + STREAM_RESERVE, 'the last stream has only its reserve');
  await send([MAX_DATA, [2 * SESSION_WINDOW]]);
  t.equal(total(data()), 9 * STREAM_WINDOW);
  await send([MAX_STREAM_DATA, [3, STREAM_WINDOW + 1]]);
  t.same(data().at(-1), [3, 1]);
});

t.test('a sender keeps to the stream limit', async (t) => {
  const { session, send } = scriptedClient();
  for (let i = 0; i < 100; i++) await session.createUnidirectionalStream();
  await t.rejects(session.createUnidirectionalStream(), { name: 'QuotaExceededError' });
  const waiting = session.createUnidirectionalStream({ waitUntilAvailable: true });
  await send([MAX_UNI, [101]]);
  await t.resolves(waiting);
});

t.test('credit returns for what was read or cancelled, and not before', async (t) => {
  const { session, send, received } = scriptedClient();
  const limits = (type) => received.filter((each) => each.type === type).map(({ value }) => toHex(value));
  await send(...fill(2, STREAM_WINDOW), ...fill(6, STREAM_WINDOW));
  t.same(received, []);
  const streams = session.incomingUnidirectionalStreams.getReader();
  readAll((await streams.read()).value).catch(ignore);
  await (await streams.read()).value.cancel({ streamErrorCode: 3 });
  await settle();
  t.equal(limits(MAX_STREAM_DATA).at(-1), '0280100000');
  t.same(limits(STOP), ['0603']);
  t.same(limits(MAX_DATA), ['80500000']);
});

t.test('behind a full socket, datagrams go first, then the highest order, and groups take turns', async (t) => {
  const { session, serverSocket, received, data } = scriptedClient();
  serverSocket.bufferedAmount = 1e6;
  for (const options of [{ sendOrder: 1 }, { sendOrder: 2 }, { sendGroup: session.createSendGroup() }]) {
    writeAll(await session.createUnidirectionalStream(options), new Uint8Array(32_768));
  }
  session.sendDatagram(Uint8Array.of(1));
  await settle();
  t.same(received, []);
  serverSocket.bufferedAmount = 0;
  await until(() => data().length === 6);
  t.equal(received[3].type, DATAGRAM, 'after the three that open the streams');
  t.same(
    data().map(([id]) => id),
    [7, 11, 7, 11, 3, 3],
  );
});

t.test('behind a full socket, datagrams are bounded and expire', async (t) => {
  const { session, serverSocket, received } = scriptedClient();
  serverSocket.bufferedAmount = 1e6;
  session.datagrams.outgoingMaxAge = 1;
  const taken = Array.from({ length: 300 }, () => session.sendDatagram(Uint8Array.of(1)));
  t.equal(taken.filter(Boolean).length, 256);
  await new Promise((resolve) => setTimeout(resolve, 10));
  serverSocket.bufferedAmount = 0;
  await until(() => session.sendDatagram(Uint8Array.of(2)));
  t.equal((await session.getStats()).datagrams.expiredOutgoing, 256);
  t.notOk(received.some(({ value }) => value[0] === 1));
});

t.test('a peer that opens and ends streams for ever, and never reads, is cut off', async (t) => {
  const { serverSocket, send } = scriptedClient();
  serverSocket.bufferedAmount = 1e6;
  await send(
    ...Array.from({ length: 5000 }, (_, i) => [
      [STOP, [4 * i, 0]],
      [FIN, [4 * i]],
    ]).flat(),
  );
  t.equal(serverSocket.closeCode, WT_ERROR);
});

t.test('how the socket closes decides how the session does', async (t) => {
  const endOf = (closeCode, bytes = []) => {
    const { socket, session } = scriptedClient();
    socket.send(bytes);
    socket.close(closeCode);
    return session.closed.catch((error) => error.cause.code);
  };
  t.same(await endOf(1000), { closeCode: 0, reason: '' });
  t.equal(await endOf(1006), 'ERR_WEBTRANSPORT_CONNECTION_LOST');
  t.equal(await endOf(1000, [0x99]), 'ERR_WEBTRANSPORT_CONNECTION_LOST', 'in the middle of a capsule');
});

t.test('what was written just before the close still reaches a reader', async (t) => {
  const { socket, session } = scriptedClient();
  const streams = session.incomingUnidirectionalStreams.getReader();
  const text = streams.read().then(({ value }) => readText(value));
  socket.send(concatBytes([encodeCapsule(FIN, [2], encodeUtf8('bye')), encodeCapsule(CLOSE, [], new Uint8Array(4))]));
  t.equal(await text, 'bye');
});

t.test('more than every window passes, both ways at once', async (t) => {
  const { client, server } = sessionPair();
  const { readable, writable } = await client.createBidirectionalStream();
  const { value: peer } = await server.incomingBidirectionalStreams.getReader().read();
  peer.readable.pipeTo(peer.writable);
  const bytes = pattern(5e6);
  const [echoed] = await Promise.all([readAll(readable), writeAll(writable, bytes)]);
  t.ok(sameBytes(echoed, bytes));
});

t.test('a chunk is copied as its write begins, as in a browser', async (t) => {
  const { client, server } = sessionPair();
  const writer = (await client.createUnidirectionalStream()).getWriter();
  await settle();
  const chunk = new Uint8Array(1);
  for (let i = 1; i <= 3; i++) {
    chunk[0] = i;
    await writer.ready;
    writer.write(chunk);
  }
  writer.close();
  t.same([...(await readAll(await next(server.incomingUnidirectionalStreams)))], [1, 2, 3]);
});

t.test('random capsules never throw', async (t) => {
  const type = fc.constantFrom(DATAGRAM, CLOSE, DRAIN, RESET, STOP, FIN, STREAM, MAX_DATA, MAX_STREAM_DATA, MAX_UNI);
  const field = fc.oneof(fc.nat(12), fc.constantFrom(2 ** 20, 2 ** 32, 2 ** 53 + 2, 2 ** 62));
  const capsules = fc.array(fc.tuple(type, fc.array(field, { maxLength: 3 })), { minLength: 1 });
  const property = fc.asyncProperty(capsules, async (list) => {
    const { session, send, serverSocket } = scriptedClient();
    await session.createBidirectionalStream();
    await send(...list);
    return [undefined, 1000, WT_ERROR, STREAM_STATE_ERROR, FLOW_CONTROL_ERROR].includes(serverSocket.closeCode);
  });
  await t.resolves(fc.assert(property, { seed: 1, numRuns: 100 }));
});

t.test('credit that was too little to announce is given once the peer needs it', async (t) => {
  const { session, send, received } = scriptedClient();
  const limits = (type) => received.filter((each) => each.type === type).map(({ value }) => new Reader(value).varint());
  await send(...fill(2, 16_384), [FIN, [2]]);
  await readAll((await session.incomingUnidirectionalStreams.getReader().read()).value);
  await send([STREAM, [398]]);
  t.same(limits(MAX_UNI), [101]);
  await send(...fillSession());
  t.equal(limits(MAX_DATA).at(-1), SESSION_WINDOW + 10 * STREAM_RESERVE + 16_384);
});
