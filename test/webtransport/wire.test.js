// Our ends against a scripted peer. Sections are those of draft-ietf-webtrans-http3-16.
import fc from 'fast-check';
import t from 'tap';
import { WireConfig } from '../../dist/webtransport/index.js';
import { ReceiveCredit } from '../../dist/webtransport/w3c/index.js';
import { toApplicationCode, toHttpCode } from '../../dist/webtransport/wire/codes.js';
import { ConnectStream } from '../../dist/webtransport/wire/connect-stream.js';
import { parseAvailableProtocols } from '../../dist/webtransport/wire/protocols.js';
import { decode, encode, failureOf, next, readAll, readText } from './scenarios/tools.js';
import { CAPSULE, CODE, capsule, causeOf, link, sessionPair, settingsOf, varints, watchStream } from './support.js';

const BROWSER = { draft02: 1 };
const FLOW = { maxData: 1000, maxUni: 2, maxBidi: 2 };
const ALL_DRAFTS = [2, 7, 14, 16];
const ROOMY = { transport: { maxUnidirectionalStreams: 200 } };

/** A scripted client's session at our server. */
function accepted({ head, ...options } = {}) {
  const ends = link({ clientSettings: BROWSER, ...options });
  const script = ends.client.request(head);
  ends.network.runUntil(() => script.status);
  return { ...ends, script, session: ends.server.sessions[0] };
}

/** The same under flow control: the server allows 1,000 bytes and two streams of each kind, and so does the client. */
function flowControlled(draft = 16) {
  return accepted({
    clientSettings: { [`draft${draft}`]: 1, ...FLOW },
    server: { drafts: [draft], sessionWindow: 1000, maxStreamsPerSession: 2 },
    head: { protocol: draft === 16 ? 'webtransport-h3' : 'webtransport' },
  });
}

/** Our client's request at a scripted server. */
function requested(options, serverSettings = { draft07: 1 }) {
  const ends = link({ serverSettings });
  const session = ends.client.open('/', options);
  return { ...ends, session, script: ends.network.runUntil(() => ends.server.sessions[0]) };
}

t.test('§4.4: application codes map onto the range, around the reserved codes', async (t) => {
  t.same([0, 0xff, 0xffff_ffff].map(toHttpCode), [0x52e4a40fa8db, 0x52e4a40fa9e2, 0x52e5ac983162]);
  const roundTrips = (code) => toApplicationCode(toHttpCode(code)) === code && (toHttpCode(code) - 0x21) % 0x1f !== 0;
  fc.assert(fc.property(fc.integer({ min: 0, max: 0xffff_ffff }), roundTrips), { seed: 1, numRuns: 1000 });
  t.same([0x10c, 0x52e4a40fa8da, 0x52e4a40fa8f9, 0x52e5ac983163].map(toApplicationCode), [null, null, null, null]);
});

t.test('§3.3: a list of protocols with anything but strings is ignored, and so are parameters', async (t) => {
  t.same(parseAvailableProtocols('"a";q=1, "b \\"c\\""'), ['a', 'b "c"']);
  for (const bad of ['"a", b', '"a", ("b")', '"a', '1', '"a",']) t.same(parseAvailableProtocols(bad), [], bad);
});

t.test('§7.1: the newest draft of both ends is chosen', async (t) => {
  for (const [server, client, draft] of [
    [[2, 7], ALL_DRAFTS, 7],
    [undefined, [2], 2],
    [ALL_DRAFTS, ALL_DRAFTS, 16],
    [ALL_DRAFTS, [2, 14], 14],
    [[14], ALL_DRAFTS, 14],
  ]) {
    const ends = await sessionPair({ server: { drafts: server }, client: { drafts: client } });
    t.equal(ends.client.terms.draft, draft);
    t.equal(ends.near.responseHeaders.get('sec-webtransport-http3-draft'), draft === 2 ? 'draft02' : null);
  }
  t.equal(link({ client: { drafts: [14] } }).client.terms, undefined, 'none in common');
});

t.test('§3.1: what each draft requires of the peer', async (t) => {
  const server = new WireConfig({ drafts: ALL_DRAFTS }, true);
  const client = new WireConfig({ drafts: ALL_DRAFTS }, false);
  const complete = (named) => settingsOf(named).set(0x33, 1).set(0x08, 1);
  t.notOk(server.termsWithClient(settingsOf(BROWSER), true, 'webtransport'), 'HTTP datagrams');
  t.notOk(server.termsWithClient(complete({ draft16: 1 }), false, 'webtransport-h3'), 'RESET_STREAM_AT');
  t.notOk(server.termsWithClient(complete({ draft14: 1 }), true, 'webtransport-h3'), "the token's own setting");
  t.equal(server.termsWithClient(complete({}), false, 'webtransport').draft, 7, 'draft 12 needs no client setting');
  t.equal(client.termsWithServer(complete({ draft16: 1, draft14: 1 }), false).draft, 14);
  t.notOk(client.termsWithServer(settingsOf({ draft07: 1 }).set(0x33, 1), true), 'extended CONNECT');
  t.equal(client.termsWithServer(complete({ draft16: 1 }), true).maxSessions, 1, '§5.1');
  t.equal(client.termsWithServer(complete({ draft02: 1, draft07: 1 }), true).maxSessions, 1);
});

t.test('a client that announces no flow control gets no credit by capsule', async (t) => {
  const { network, script } = accepted();
  network.run(50);
  t.same(script.capsules, []);
});

t.test('§3.1, §3.2, RFC 9297 §3.2: a malformed request is H3_MESSAGE_ERROR', async (t) => {
  const { network, client, server } = link({ clientSettings: BROWSER });
  for (const head of [{ protocol: 'webtransport-h3' }, { scheme: 'http' }, { fields: ['content-type', 'a/b'] }]) {
    const script = client.request(head);
    t.equal(network.runUntil(() => script.failure).code, CODE.messageError, JSON.stringify(head));
  }
  t.equal(server.sessions.length, 0);
});

t.test('§3.1: SETTINGS_WT_ENABLED above 1 is H3_SETTINGS_ERROR', async (t) => {
  t.equal(link({ serverSettings: { draft16: 2 } }).client.h3.quic.closeReason.code, CODE.settingsError);
});

t.test('draft 02 §3.1: its setting above 1 is H3_SETTINGS_ERROR, from either end', async (t) => {
  for (const end of ['clientSettings', 'serverSettings']) {
    t.equal(link({ [end]: { draft02: 2 } }).client.h3.quic.closeReason?.code, CODE.settingsError);
  }
});

t.test('§5.1, §5.2: sessions past the limit are rejected, and the connection lives', async (t) => {
  for (const [options, protocol, limit] of [
    [{ clientSettings: BROWSER }, 'webtransport', 16],
    [{ clientSettings: BROWSER, server: { maxSessionsPerConnection: 3 } }, 'webtransport', 3],
    [{ clientSettings: { draft16: 1 }, server: { drafts: [16] } }, 'webtransport-h3', 1],
  ]) {
    const { network, client } = link(options);
    const scripts = Array.from({ length: limit + 1 }, () => client.request({ protocol }));
    network.run(100);
    t.equal(scripts.filter(({ status }) => status === 200).length, limit);
    t.equal(scripts[limit].failure.code, CODE.rejected);
    scripts[0].exchange.end();
    network.run(100);
    const another = client.request({ protocol });
    t.equal(
      network.runUntil(() => another.status),
      200,
      'a closed session makes room',
    );
  }
});

t.test('several sessions and a plain request share a connection', async (t) => {
  const { network, client, server } = link({ clientSettings: BROWSER });
  const scripts = [client.request(), client.request({ method: 'GET', protocol: undefined }), client.request()];
  network.run(100);
  t.same(
    scripts.map(({ status }) => status),
    [200, 200, 200],
  );
  const heard = [];
  for (const [i, session] of server.sessions.entries()) session.ondatagram = (bytes) => heard.push([i, ...bytes]);
  client.h3.sendDatagram(8, Uint8Array.of(8));
  client.openStream(0, false, encode('first')).stream.end();
  client.openStream(8, false, encode('second')).stream.end();
  const texts = server.sessions.map((session) => next(session.incomingUnidirectionalStreams).then(readText));
  t.same(await network.until(Promise.all(texts)), ['first', 'second']);
  t.same(heard, [[1, 8]]);
});

t.test('§4: a session id that is not a request stream is H3_ID_ERROR', async (t) => {
  const { network, client } = accepted();
  client.openStream(2, false);
  t.equal(network.runUntil(() => client.quic.closeReason).code, CODE.idError);
});

t.test('§4.3: a header that comes a byte at a time, or is cut short', async (t) => {
  const { network, client, session } = accepted();
  const stream = client.quic.openStream(true);
  for (const byte of [0x40, 0x41, 0xc0, 0, 0, 0, 0, 0, 0, 0, 7]) {
    stream.write(Uint8Array.of(byte));
    network.run(15);
  }
  t.same([...(await network.until(next((await next(session.incomingBidirectionalStreams)).readable)))], [7]);
  const cut = watchStream(client.quic.openStream(true));
  cut.stream.write(Uint8Array.of(0x40, 0x41, 0xc0));
  cut.stream.end();
  t.equal(
    network.runUntil(() => cut.resetCode),
    CODE.bufferedStreamRejected,
  );
});

t.test("§4.4: a reset with a code that is not an application's has no streamErrorCode", async (t) => {
  const { network, client, session } = accepted();
  const sent = client.openStream(0, false);
  network.run(50);
  sent.stream.reset(0x10c);
  const failure = failureOf(next(session.incomingUnidirectionalStreams).then(readAll));
  t.same(await network.until(failure), { source: 'stream', streamErrorCode: null });
});

t.test('§6: WT_SESSION_GONE on a stream waits a moment for the close capsule, and no longer', async (t) => {
  for (const [closes, source] of [
    [true, 'session'],
    [false, 'stream'],
  ]) {
    const { network, client, script, session } = accepted();
    const sent = client.openStream(0, false);
    const failure = failureOf(readAll(await network.until(next(session.incomingUnidirectionalStreams))));
    sent.stream.reset(CODE.sessionGone);
    network.run(100);
    if (closes) script.exchange.end();
    t.same(await network.until(failure), { source, streamErrorCode: null });
  }
});

t.test('a request that had arrived whole is given up with its connection', async (t) => {
  const { network, client, server } = link({ clientSettings: BROWSER });
  const requests = [];
  server.onRequest = (request) => requests.push(request);
  client.request().exchange.end();
  network.run(100);
  client.h3.close();
  network.run(100);
  t.equal(await causeOf(requests[0].accept().closed), 'ERR_WEBTRANSPORT_REQUEST_GONE');
});

t.test('§4.6: what comes before its session waits, within bounds', async (t) => {
  const { network, client, server } = link({ clientSettings: BROWSER, ...ROOMY });
  let request;
  server.onRequest = (given) => {
    request = given;
  };
  const streams = Array.from({ length: 130 }, (_, i) => client.openStream(0, false, [i]));
  for (let i = 0; i < 40; i++) client.quic.sendDatagram(Uint8Array.of(0, i));
  network.run(100);
  const script = client.request();
  script.send(CAPSULE.drain);
  network.run(8000);
  const refused = streams.filter(({ stopCode }) => stopCode === CODE.bufferedStreamRejected);
  t.equal(refused.length, 2, '128 streams wait for as long as the answer does');

  const session = request.accept();
  const datagrams = [];
  session.ondatagram = (bytes) => datagrams.push(bytes[0]);
  await network.until(session.draining);
  t.equal(datagrams.length, 32);
  t.same([...(await next(await next(session.incomingUnidirectionalStreams)))], [0]);
});

t.test('§4.6: a stream waits five seconds for a request that never comes', async (t) => {
  const { network, client } = link({ clientSettings: BROWSER });
  const sent = client.openStream(40, false);
  network.run(4900);
  t.equal(sent.stopCode, undefined);
  network.run(1200);
  t.equal(sent.stopCode, CODE.bufferedStreamRejected);
});

t.test('§4.6: the streams of a refused or ended session are WT_SESSION_GONE', async (t) => {
  const { network, client, server } = link({ clientSettings: BROWSER });
  server.onRequest = (request) => request.reject(404);
  const early = client.openStream(0, false);
  network.run(50);
  const script = client.request();
  network.run(100);
  const late = client.openStream(0, true);
  network.run(100);
  t.same([script.status, early.stopCode, late.resetCode], [404, CODE.sessionGone, CODE.sessionGone]);
});

t.test('§7.1: a request waits for SETTINGS, for five seconds', async (t) => {
  for (const arrive of [true, false]) {
    // Holds back what the client writes on its control stream.
    const held = [];
    const onControl = (quic) => {
      const open = quic.openStream.bind(quic);
      quic.openStream = (bidirectional) => {
        const stream = open(bidirectional);
        if (stream?.id !== 2) return stream;
        const write = stream.write.bind(stream);
        stream.write = (bytes) => held.push(write.bind(null, bytes.slice())) > 0;
        return stream;
      };
    };
    const { network, client } = link({ clientSettings: BROWSER, prepareClient: onControl });
    const script = client.request();
    network.run(4000);
    t.same([script.status, script.failure], [undefined, undefined]);
    if (arrive) for (const write of held) write();
    network.run(1200);
    t.equal(arrive ? script.status : script.failure.code, arrive ? 200 : CODE.rejected);
  }
});

t.test('§6: the close capsule and FIN go first, and the streams are reset after them', async (t) => {
  const { network, client, script, session } = accepted();
  const sent = client.openStream(0, true);
  network.run(50);
  session.close({ closeCode: 0x01020304, reason: 'é' });
  network.runUntil(() => script.exchange.readEnded);
  t.same(script.capsules, [[CAPSULE.close, Uint8Array.of(1, 2, 3, 4, 0xc3, 0xa9)]]);
  t.same([script.stopCode, sent.resetCode, sent.stopCode], [undefined, undefined, undefined]);
  network.run(100);
  t.same([sent.resetCode, sent.stopCode], [CODE.sessionGone, CODE.sessionGone]);
  network.run(4000);
  t.equal(script.stopCode, CODE.sessionGone, 'a peer that never ends its side is stopped');
});

t.test('§6: how the peer ends a session', async (t) => {
  const close = capsule(CAPSULE.close, [0, 0, 0, 5, 0x61]);
  const clean = { closeCode: 5, reason: 'a' };
  const bad = 'ERR_WEBTRANSPORT_PROTOCOL';
  for (const [name, bytes, outcome, code] of [
    ['FIN alone', [], { closeCode: 0, reason: '' }],
    ['a capsule', close, clean],
    ['a huge unknown capsule first', [...capsule(0x17, new Uint8Array(100_000)), ...close], clean],
    ['more after it', [...close, ...capsule(0x17)], clean, CODE.messageError],
    ['a short capsule', capsule(CAPSULE.close, [0, 0, 0]), bad, CODE.messageError],
    ['a reason that is too long', varints(CAPSULE.close, 1029), bad, CODE.messageError],
    ['a reason that is not UTF-8', capsule(CAPSULE.close, [0, 0, 0, 0, 0xff]), bad, CODE.messageError],
    ['FIN inside a capsule', close.subarray(0, 4), bad, CODE.messageError],
    ['a drain capsule with a value', capsule(CAPSULE.drain, [0]), bad, CODE.messageError],
  ]) {
    const { network, client, script, session } = accepted();
    script.exchange.write(Uint8Array.from(bytes));
    script.exchange.end();
    t.same(await network.until(session.closed.catch((error) => error.cause.code)), outcome, name);
    network.runUntil(() => script.closed);
    t.equal(script.failure?.code, code);
    t.equal(client.quic.closeReason, undefined);
  }
  for (const [end, cause] of [
    [({ script }) => script.exchange.abort(), 'ERR_WEBTRANSPORT_RESET'],
    [({ script }) => script.exchange.stopReading(), 'ERR_WEBTRANSPORT_RESET'],
    [({ client }) => client.h3.close(), 'ERR_WEBTRANSPORT_CONNECTION_LOST'],
    [({ network }) => network.blackout(100_000), 'ERR_WEBTRANSPORT_CONNECTION_LOST'],
  ]) {
    const ends = accepted();
    end(ends);
    t.equal(await ends.network.until(causeOf(ends.session.closed)), cause, `${end}`);
  }
});

t.test('RFC 9297 §3.5: a DATAGRAM capsule is a datagram, unless it is huge', async (t) => {
  const { network, script, session } = accepted();
  const lengths = [];
  session.ondatagram = (bytes) => lengths.push(bytes.length);
  for (const length of [65_536, 3]) script.send(0, new Uint8Array(length));
  network.run(500);
  t.same(lengths, [3]);
});

t.test('§4.7: a drain capsule or GOAWAY resolves draining, and the session goes on', async (t) => {
  for (const drain of [(server) => server.service.drain(), (server) => server.h3.shutdown()]) {
    const { network, server, near, far } = await sessionPair();
    drain(server);
    await network.until(near.draining);
    near.sendDatagram(encode('still here'));
    t.equal(decode(await network.until(next(far.datagrams.readable))), 'still here');
  }
});

t.test('§5.6: a peer that breaks flow control gets WT_FLOW_CONTROL_ERROR', async (t) => {
  const limit =
    (type, ...values) =>
    ({ script }) =>
      values.map((value) => script.send(type, varints(value)));
  for (const [name, misbehave, draft] of [
    ['too many bytes', ({ client }) => [600, 401].map((size) => client.openStream(0, false, new Uint8Array(size)))],
    ['too many streams', ({ client }) => [1, 2, 3].map(() => client.openStream(0, true))],
    ['a lower data limit', limit(CAPSULE.maxData, 3000, 2000), 14],
    ['a repeated stream limit', limit(CAPSULE.maxUni, 5, 5)],
    ['too high a stream limit', limit(CAPSULE.maxBidi, 2 ** 61)],
    ['too high a blocked count', limit(CAPSULE.uniBlocked, 2 ** 61)],
    ["a stream's limit", ({ script }) => script.send(CAPSULE.maxStreamData, [0, 1])],
  ]) {
    const ends = flowControlled(draft);
    misbehave(ends);
    t.equal(ends.network.runUntil(() => ends.script.failure).code, CODE.flowControl, name);
    t.equal(await causeOf(ends.session.closed), 'ERR_WEBTRANSPORT_PROTOCOL');
  }
  for (const [name, ends] of Object.entries({ 'draft 14': flowControlled(14), 'no flow control': accepted() })) {
    limit(CAPSULE.maxUni, 5, 5)(ends);
    ends.network.run(100);
    t.notOk(ends.script.closed, `${name} lets a limit repeat`);
  }
});

t.test('§5.3, §5.4: credit follows what the application has read, reset or cancelled', async (t) => {
  const { network, client, script, session } = flowControlled();
  const sent = [client.openStream(0, false, new Uint8Array(600)), client.openStream(0, false, new Uint8Array(400))];
  sent[0].stream.end();
  network.run(100);
  t.same(script.capsules, [], 'exactly the limit is allowed, and nothing is read yet');
  await readAll(await next(session.incomingUnidirectionalStreams));
  network.run(100);
  t.same([script.limits(CAPSULE.maxData), script.limits(CAPSULE.maxUni)], [[1600], [3]]);
  sent[1].stream.reset(CODE.firstApplication);
  network.run(100);
  t.same([script.limits(CAPSULE.maxData).at(-1), script.limits(CAPSULE.maxUni).at(-1)], [2000, 4]);

  const cancelled = client.openStream(0, true);
  const { readable } = await network.until(next(session.incomingBidirectionalStreams));
  cancelled.stream.write(new Uint8Array(1000));
  await readable.cancel();
  network.run(200);
  t.equal(script.limits(CAPSULE.maxData).at(-1), 3000, 'bytes in flight at a cancel come back too');
});

t.test("§5.3, §5.4: we keep to the peer's limits, and say when they block us", async (t) => {
  const { network, client, script, session } = flowControlled();
  const low = await session.createUnidirectionalStream({ sendOrder: 1 });
  const high = await session.createUnidirectionalStream({ sendOrder: 2 });
  const third = session.createUnidirectionalStream({ waitUntilAvailable: true });
  low.getWriter().write(new Uint8Array(1500));
  await network.runAsync(100);
  high.getWriter().write(new Uint8Array(300));
  await network.runAsync(100);
  const sizes = () => client.streams.map((seen) => seen.bytes().length - 1);
  t.same(sizes(), [1000, 0]);
  t.same([script.limits(CAPSULE.dataBlocked), script.limits(CAPSULE.uniBlocked)], [[1000], [2]]);
  script.send(CAPSULE.maxData, varints(1400));
  script.send(CAPSULE.maxUni, varints(3));
  await network.until(third);
  await network.runAsync(100);
  t.same(sizes(), [1100, 300, 0], 'new credit goes by sendOrder');
});

t.test('a window never starves the sender, nor lets it get ahead', async (t) => {
  const keepsPromise = (window, steps) => {
    const credit = new ReceiveCredit(window);
    let [received, released] = [0, 0];
    return steps.every(([send, read]) => {
      const sent = Math.min(send, credit.limit - received);
      const done = Math.min(read, received + sent - released);
      [received, released] = [received + sent, released + done];
      const allowed = credit.receive(sent);
      credit.release(done);
      return (
        allowed && credit.limit <= released + window && (credit.limit > received || received - released === window)
      );
    });
  };
  const steps = fc.array(fc.tuple(fc.nat(50), fc.nat(50)));
  t.doesNotThrow(() => fc.assert(fc.property(fc.integer({ min: 1, max: 100 }), steps, keepsPromise), { seed: 1 }));
});

t.test('§3.2, §3.3: what our client makes of a response', async (t) => {
  for (const [status, fields, outcome, code] of [
    [200, ['wt-protocol', '"b";x'], 'b'],
    [201, [], ''],
    [200, ['wt-protocol', 'b'], ''],
    [200, ['wt-protocol', '"c"'], 'ERR_WEBTRANSPORT_PROTOCOL', CODE.alpn],
    [204, [], 'ERR_WEBTRANSPORT_PROTOCOL', CODE.messageError],
    [307, ['location', '/elsewhere'], 'ERR_WEBTRANSPORT_REFUSED', 0x10c],
  ]) {
    const { network, script, session } = requested({ protocols: ['a', 'b'] });
    t.same(script.exchange.head.fields, ['wt-available-protocols', '"a", "b"']);
    script.exchange.respond(status, fields);
    const ready = session.ready.then(
      () => session.protocol,
      (error) => error.cause.code,
    );
    t.equal(await network.until(ready), outcome, `${status} ${fields}`);
    network.run(100);
    t.equal(script.failure?.code, code);
  }
});

t.test('§4.6: our client keeps a stream that overtakes the response', async (t) => {
  const { network, server, script, session } = requested();
  server.openStream(0, true, encode('early')).stream.end();
  network.run(100);
  script.exchange.respond(200, []);
  t.equal(await readText((await network.until(next(session.incomingBidirectionalStreams))).readable), 'early');
});

t.test('§4.8: keying material is the TLS exporter over the session id, label and context', async (t) => {
  const { client, session } = accepted();
  const context = Uint8Array.of(0, 0, 0, 0, 0, 0, 0, 0, 1, 0x61, 2, 0x62, 0x63);
  const expected = client.quic.tls.exportKeyingMaterial(20, encode('EXPORTER-WebTransport'), context);
  t.same([...(await session.exportKeyingMaterial(encode('a'), encode('bc'), 20))], [...expected]);
});

t.test('a quiet session outlives the idle timeout', async (t) => {
  const { network, near, far } = await sessionPair();
  network.run(300_000);
  near.sendDatagram(encode('awake'));
  t.equal(decode(await network.until(next(far.datagrams.readable))), 'awake');
});

t.test('limits for a peer that never reads the CONNECT stream do not pile up', async (t) => {
  const written = [];
  const stream = new ConnectStream({ write: (bytes) => written.push(bytes) < 0 }, {}, true);
  for (let value = 1; value <= 10_000; value++) stream.sendLimit(CAPSULE.maxUni, value);
  stream.onWritable();
  t.same(written, [capsule(CAPSULE.maxUni, varints(1)), capsule(CAPSULE.maxUni, varints(10_000))]);
});

t.test('unread DATAGRAM capsules are bounded by their bytes too', async (t) => {
  const { network, script, session } = accepted();
  for (let i = 0; i < 10; i++) script.send(0, new Uint8Array(65_535).fill(i));
  network.run(2000);
  t.equal((await session.getStats()).datagrams.droppedIncoming, 8);
  t.equal((await next(session.datagrams.readable))[0], 8);
});

t.test('§4: a session id above 2^53 is checked as exactly', async (t) => {
  const { network, client } = accepted();
  client.quic.openStream(false).write(Uint8Array.of(0x40, 0x54, ...Array(8).fill(0xff)));
  network.run(100);
  t.equal(client.quic.closeReason?.code, CODE.idError);
});

t.test('§5.3: credit that was too little to announce is given once the peer needs it', async (t) => {
  const { network, near, far } = await sessionPair({ server: { drafts: [16], maxStreamsPerSession: 20 } });
  await network.until(near.createUnidirectionalStream().then((writable) => writable.close()));
  await readAll(await next(far.incomingUnidirectionalStreams));
  await network.runAsync(100);
  let opened = 0;
  for (let i = 0; i < 21; i++) near.createUnidirectionalStream({ waitUntilAvailable: true }).then(() => opened++);
  await network.runAsync(500);
  t.equal(opened, 20);
});

t.test('§6: at a shutdown, CONNECTION_CLOSE does not follow the end of the last session at once', async (t) => {
  const { network, client, server, far } = await sessionPair();
  // A browser leaves it to the server.
  client.h3.close = () => {};
  server.h3.shutdown();
  network.run(200);
  far.close();
  network.runUntil(() => server.h3.activeRequests === 0);
  network.run(99);
  t.equal(server.h3.quic.closeReason, undefined);
  network.run(500);
  t.equal(server.h3.quic.closeReason?.code, 0x100);
});
