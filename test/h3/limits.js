// Each bound of lib/h3/limits.ts, pushed past.
import t from 'tap';
import * as limits from '../../dist/h3/limits.js';
import {
  bytes,
  data,
  Frame,
  frame,
  GET,
  headers,
  hex,
  OK,
  POST,
  PRIORITY_UPDATE,
  RESERVED,
  reply,
  send,
  withClient,
  withServer,
} from './peer.js';

const serve = (exchange) => reply(exchange);
const repeat = (part, count) => Buffer.concat(Array(count).fill(part));
/** Status 200 and the first dynamic entry, and the insertion of `a: b` as that. */
const BLOCKED_OK = frame(Frame.headers, hex('0200 d9 80'));
const INSERTION = hex('3fe11f 41610162');

t.test('headers over the limit, counted decoded, get 431 and the connection lives', async (t) => {
  const { peer, run, network, badRequests, requests } = withServer({ serve, options: { maxFieldSectionSize: 1000 } });
  const room = 1000 - GET.join('').length - 5 * 32 - 1;
  const sizes = [room, room + 1, 5000].map((size) => peer.bidi().end(headers([...GET, 'a', 'a'.repeat(size)])));
  const announced = peer.bidi(Frame.headers, 2 ** 40);
  run();
  t.same(
    [...sizes, announced].map((stream) => stream.frames()[0][1]),
    ['200', '431', '431', '431'],
  );
  t.equal(announced.stoppedWith, undefined, 'the client may be one that must send all of its request');
  network.run(10_100);
  t.equal(announced.stoppedWith, 'H3_NO_ERROR', 'until it falls silent');
  t.same([requests.length, badRequests, peer.closedWith], [1, Array(3).fill('too-large'), undefined]);
});

t.test('QPACK expansion: 16,000 references to an entry of 4 KB get 431, and their stream is cancelled', async (t) => {
  const { peer, run } = withServer({ serve });
  peer.uni(2, hex('3fe11f c07fa11e'), 'a'.repeat(4000));
  run();
  const stream = peer.bidi(frame(Frame.headers, hex('0200'), repeat(hex('80'), 16_000)));
  run();
  t.same(stream.frames(), [[':status', '431']]);
  t.same([...peer.from(3).received], [3, 0x01, 0x40]);
  t.equal(peer.closedWith, undefined);
});

t.test('trailers or a response over the limit fail that exchange', async (t) => {
  const large = ['a', 'a'.repeat(17_000)];
  const server = withServer();
  const stream = server.peer.bidi(headers(POST), data('x'), headers(large));
  server.run();
  t.same([stream.resetWith, server.requests[0].failure.kind], ['H3_EXCESSIVE_LOAD', 'too-large']);

  const client = withClient();
  const asked = client.ask();
  asked.stream.end(headers([...OK, ...large]));
  client.run();
  t.same([asked.request.failure.kind, client.peer.closedWith], ['too-large', undefined]);
});

t.test('RFC 9204 §2.1.2: blocked streams wait up to the limit, and one more is a connection error', async (t) => {
  const block = (count) => {
    const context = withClient({ transport: { maxBidirectionalStreams: 200 } });
    const requests = Array.from({ length: count }, () => send(context.h3));
    context.run();
    for (const stream of context.peer.incoming) if (stream.stream.bidirectional) stream.end(BLOCKED_OK, data('x'));
    context.run();
    return { ...context, requests };
  };
  const { peer, run, requests } = block(limits.QPACK_BLOCKED_STREAMS.client);
  t.ok(requests.every(({ events }) => events.length === 0));
  peer.uni(2, INSERTION);
  run();
  t.ok(requests.every(({ events, content }) => `${events} ${content}` === '200,a,b x'));
  t.equal(block(limits.QPACK_BLOCKED_STREAMS.client + 1).peer.closedWith, 'QPACK_DECOMPRESSION_FAILED');

  const server = withServer();
  server.peer.bidi().end(BLOCKED_OK);
  server.run();
  t.equal(server.peer.closedWith, 'QPACK_DECOMPRESSION_FAILED', 'a server allows none');
});

t.test('a blocked stream that is reset frees its place, and the content behind it stays unread', async (t) => {
  const { peer, run, h3, ask } = withClient();
  for (let round = 0; round < 3; round++) {
    const asked = Array.from({ length: 40 }, () => ask());
    for (const { stream } of asked) stream.write(BLOCKED_OK, data('x'.repeat(100)));
    run();
    t.equal(asked[0].request.exchange.stream.bytesRead, BLOCKED_OK.length);
    for (const { stream } of asked) stream.cancel();
    run();
  }
  t.same([peer.closedWith, h3.activeRequests], [undefined, 0]);
});

t.test('slow headers get 408 in time, each by its own clock', async (t) => {
  const { peer, run, badRequests, h3 } = withServer({ options: { headersTimeout: 1000 } });
  const silent = peer.bidi();
  const slow = peer.bidi(Frame.headers, 20, 0);
  const prompt = peer.bidi(headers(POST));
  run(600);
  const later = peer.bidi(Frame.headers);
  run(600);
  t.same([silent.resetWith, slow.frames(), later.frames()], ['H3_REQUEST_REJECTED', [[':status', '408']], []]);
  run(600);
  t.same([later.frames(), prompt.frames(), badRequests], [[[':status', '408']], [], ['timeout', 'timeout']]);
  t.equal(h3.activeRequests, 1);
});

t.test('RFC 9114 §10.5: endless frames that carry nothing end the connection', async (t) => {
  const count = limits.OVERHEAD_RATE.burst + 1000;
  const floods = {
    'reserved frames on a request': ({ peer }) => peer.bidi(repeat(frame(RESERVED), count)),
    'reserved frames on the control stream': ({ control }) => control.write(repeat(frame(RESERVED), count)),
    'empty DATA frames': ({ peer }) => peer.bidi(headers(POST), repeat(data(''), count)),
    PRIORITY_UPDATE: ({ control }) => control.write(repeat(frame(PRIORITY_UPDATE, 0, 'u=1'), count)),
    'a SETTINGS frame of a megabyte': ({ peer }) => peer.uni(0, Frame.settings, 1e6),
  };
  for (const [name, flood] of Object.entries(floods)) {
    const context = withServer({ settings: name.includes('SETTINGS') ? null : [] });
    flood(context);
    context.run(1000);
    t.equal(context.peer.closedWith, 'H3_EXCESSIVE_LOAD', name);
  }
  const { ask, run, peer } = withClient();
  ask().stream.write(repeat(headers([':status', '103']), count));
  run(1000);
  t.equal(peer.closedWith, 'H3_EXCESSIVE_LOAD', 'interim responses');
});

t.test('padding between content, or one huge reserved frame, is no flood', async (t) => {
  const { peer, run, requests } = withServer();
  const count = 1.5 * limits.OVERHEAD_RATE.burst;
  peer
    .bidi()
    .end(headers(POST), frame(RESERVED, new Uint8Array(300_000)), repeat(bytes(data('x'), frame(RESERVED)), count));
  run(3000);
  t.same([requests[0].content.length, requests[0].exchange.readEnded, peer.closedWith], [count, true, undefined]);
});

t.test('an open-and-reset flood ends the connection, and steady cancelling does not', async (t) => {
  const cancelRounds = (pause) => {
    const { peer, run, requests } = withServer({ delay: 1 });
    for (let round = 0; round < 30 && !peer.closedWith; round++) {
      const streams = Array.from({ length: 50 }, () => peer.bidi().end(headers(GET)));
      run(10);
      for (const stream of streams) stream.cancel();
      run(pause);
    }
    return [peer.closedWith, requests.length];
  };
  const [code, served] = cancelRounds(40);
  t.equal(code, 'H3_EXCESSIVE_LOAD');
  t.ok(served < 1.2 * limits.CANCELLATION_RATE.burst, `${served} requests were started`);
  t.same(cancelRounds(500), [undefined, 1500]);
});

t.test('RFC 9204 §7.3: a peer that never reads our decoder stream is dropped', async (t) => {
  const { peer, network, h3 } = withServer({ reading: false, client: { transport: { initialStreamWindow: 100 } } });
  // What a stream that is reset costs, without the time that making so many would take.
  let cancelled = 0;
  for (; h3.quic.closeReason === undefined && cancelled < 1e6; cancelled++) h3.codec.cancelStream(2 ** 40);
  network.run(200);
  t.equal(peer.closedWith, 'H3_EXCESSIVE_LOAD');
  t.ok(7 * cancelled > limits.MAX_CRITICAL_BACKLOG);
});

t.test('a peer that allows no control or QPACK stream is served until its backlog is full', async (t) => {
  const { peer, run, h3 } = withServer({
    serve,
    settings: [1, 4096, 7, 100],
    client: { transport: { maxUnidirectionalStreams: 0 } },
  });
  const stream = peer.bidi().end(headers(GET));
  run();
  t.same(stream.frames(), [OK, 'hello']);
  for (let i = 0; i <= limits.MAX_CRITICAL_BACKLOG + 1; i++) h3.codec.cancelStream(0);
  run();
  t.equal(peer.closedWith, 'H3_EXCESSIVE_LOAD');
});

t.test('a peer that never reads our encoder stream gets at most one table of insertions', async (t) => {
  const respond = (exchange) => reply(exchange, '', [`x-${exchange.id}`, 'a'.repeat(200)]);
  const { peer, run } = withServer({ serve: respond, reading: false, settings: [1, 65_536, 7, 1000] });
  for (let i = 0; i < 90; i++) peer.bidi().end(headers(GET));
  run();
  const largest = Math.max(...peer.incoming.map(({ stream }) => stream.bytesReceived));
  t.ok(largest > 1000 && largest < 4096, `${largest} bytes`);
});

t.test('RFC 9218 §7: priorities for streams to come are bounded', async (t) => {
  const { control, run, h3 } = withServer();
  for (let i = 0; i < 1000; i++) control.write(frame(PRIORITY_UPDATE, 4 * i, 'u=1'));
  run();
  t.equal(h3.earlyPriorities.size, limits.MAX_EARLY_PRIORITIES);
});
