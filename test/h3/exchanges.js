import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { Reader } from '../../dist/bytes/index.js';
import { connectH3, earlyDataContext, H3ErrorCode } from '../../dist/h3/index.js';
import { mergePriority, parsePriority } from '../../dist/h3/priority.js';
import { connectPair } from '../support/network.js';
import { SeededRandom } from '../support/random.js';
import {
  bytes,
  data,
  Frame,
  frame,
  GET,
  HEAD,
  headers,
  hex,
  OK,
  POST,
  PRIORITY_UPDATE,
  RESERVED,
  RecordingServer,
  recordingExtension,
  reply,
  SESSION,
  send,
  TUNNEL,
  withClient,
  withServer,
} from './peer.js';

const serve = (exchange) => reply(exchange);

function withBoth({ serve, handler = {}, ...options } = {}) {
  const servers = [];
  let client;
  const pair = connectPair({
    alpn: ['h3'],
    nullCipher: true,
    onServer: (quic) => servers.push(new RecordingServer(quic, {}, serve)),
    onClient: (quic) => {
      client = connectH3(quic, handler);
    },
    ...options,
  });
  return { ...pair, client, servers, server: servers[0] };
}

t.test('RFC 9114 §6.2.1, §7.2.4: the control stream opens with SETTINGS', async (t) => {
  const { peer, h3 } = withServer({ settings: [0x33, 1], options: { settings: new Map([[0x2b603742, 1]]) } });
  const [{ type, payload }] = peer.from(0).frames(1);
  const values = [];
  for (const reader = new Reader(payload); reader.remaining > 0; ) values.push(reader.varint());
  t.equal(type, Frame.settings);
  t.same(values.slice(0, -2), [1, 4096, 6, 16_384, 7, 0, 8, 1, 0x33, 1, 0x2b603742, 1]);
  t.equal((values.at(-2) - 0x21) % 0x1f, 0, 'and a reserved one');
  t.same([...h3.peerSettings], [[0x33, 1]]);
  t.notSame(earlyDataContext(), earlyDataContext({ maxFieldSectionSize: 1000 }));
});

t.test('RFC 9204 §4.2: a QPACK stream opens only once its table is in use', async (t) => {
  const { peer, run, ask } = withClient();
  peer.uni(2);
  ask().request.exchange.abort();
  run();
  t.same([peer.from(2), peer.from(3)], [undefined, undefined]);
  t.ok(withClient({ settings: [1, 4096] }).peer.from(2));
});

t.test('RFC 9204 §2.2.2.2: a cancellation that was held back goes out with the first insertion', async (t) => {
  const { peer, run, ask } = withClient();
  ask().request.exchange.abort();
  peer.uni(2, hex('3fe11f 41610162'));
  run();
  t.same([...peer.from(3).received], [3, 0x40, 0x01]);
});

t.test('a request arrives whole however its stream is cut', async (t) => {
  const { peer, run, requests } = withServer({ serve, delay: 1 });
  const head = [...POST.with(7, '/path?token=x'), 'cookie', 'a=1', 'x', ' y\xa0\t', 'cookie', 'b=2'];
  const wire = bytes(
    headers(head),
    data('a'.repeat(70)),
    frame(RESERVED + 0x1f * 2 ** 40, 'pad'),
    data('b'),
    headers(['sum', '1']),
    frame(RESERVED),
  );
  const property = fc.property(fc.integer({ min: 1, max: wire.length }), (step) => {
    const stream = peer.bidi();
    for (let at = 0; at < wire.length; at += step) {
      stream.write(wire.subarray(at, at + step));
      run(2);
    }
    stream.end();
    run(60);
    const { exchange, content, closed, failure } = requests.at(-1);
    assert.deepEqual(
      [exchange.head.path, exchange.head.fields, content, exchange.trailers, exchange.readEnded, closed, failure],
      [
        '/path?token=x',
        ['cookie', 'a=1; b=2', 'x', 'y\xa0'],
        `${'a'.repeat(70)}b`,
        ['sum', '1'],
        true,
        true,
        undefined,
      ],
    );
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 15, examples: [[1], [wire.length]] }));
});

t.test('RFC 9114 §4.2: a response on the wire', async (t) => {
  const { peer, run } = withServer({
    serve(exchange) {
      exchange.respond(103, ['Link', '</a>']);
      exchange.respond(200, [
        'Set-Cookie',
        'a',
        'Set-Cookie',
        ' b ',
        'Connection',
        'close',
        'Transfer-Encoding',
        'chunked',
        'TE',
        'trailers',
      ]);
      exchange.write(bytes('x'));
      exchange.end(['Sum', '1']);
    },
  });
  const stream = peer.bidi().end(headers(GET));
  run();
  t.same(stream.frames(), [
    [':status', '103', 'link', '</a>'],
    [...OK, 'set-cookie', 'a', 'set-cookie', 'b'],
    'x',
    ['sum', '1'],
  ]);
  t.ok(stream.stream.readEnded);
});

t.test('HEAD, 204 and 304 have a content-length but no content', async (t) => {
  const { network, client } = withBoth({
    serve(exchange) {
      exchange.respond(Number(exchange.head.path.slice(1)), ['content-length', '5']);
      exchange.write(bytes('hello'));
      exchange.end();
    },
  });
  const requests = [
    ['HEAD', '/200'],
    ['GET', '/204'],
    ['GET', '/304'],
  ].map(([method, path]) => send(client, { method, path }));
  network.run(200);
  t.same(
    requests.map(({ content, closed, failure }) => [content, closed, failure]),
    Array(3).fill(['', true, undefined]),
  );
});

t.test('we never send content that contradicts our content-length', async (t) => {
  for (const length of ['4', '6', 'x']) {
    const { peer, run, requests } = withServer({
      serve: (exchange) => reply(exchange, 'hello', ['content-length', length]),
    });
    const stream = peer.bidi().end(headers(GET));
    run();
    t.same([stream.resetWith, requests[0].failure.kind], ['H3_INTERNAL_ERROR', 'malformed']);
  }
});

t.test('many requests with changing fields get through a bad network, past the stream limit', async (t) => {
  const random = new SeededRandom(7);
  const requests = [];
  const sendMore = () => {
    while (requests.length < 250) {
      const fields = ['x-id', `${requests.length % 50}`.repeat(40), `x-${requests.length % 7}`, 'same'];
      const content = Buffer.from(random.bytes(random.uint32() % 3000)).toString('latin1');
      const request = send(client, { method: 'POST', fields }, { end: false });
      if (request.exchange === null) return;
      request.exchange.write(bytes(content));
      request.exchange.end();
      requests.push({ request, fields, content });
    }
  };
  const handler = {};
  const { network, client, server } = withBoth({
    loss: 0.1,
    jitter: 10,
    reordering: 0.1,
    handler,
    serve(exchange, recorder) {
      recorder.onReadable = () => {
        Object.getPrototypeOf(recorder).onReadable.call(recorder);
        if (exchange.readEnded) reply(exchange, recorder.content, exchange.head.fields);
      };
    },
  });
  handler.onStreamCredit = sendMore;
  sendMore();
  network.runUntil(() => requests.length === 250 && client.activeRequests + server.h3.activeRequests === 0);
  t.ok(
    requests.every(
      ({ request, fields, content }) => request.content === content && `${request.events[0]}` === `200,${fields}`,
    ),
  );
});

t.test('backpressure reaches the writer, and FIN waits for a paused reader', async (t) => {
  const { network, client, server } = withBoth({
    serve: (exchange) => exchange.respond(200, []),
    transport: { initialStreamWindow: 50_000 },
  });
  const request = Object.assign(send(client), { paused: true });
  network.run(100);
  const [response] = server.requests;
  t.equal(response.exchange.write(new Uint8Array(500_000)), false);
  response.exchange.end();
  network.run(2000);
  t.same(response.events, []);
  request.paused = false;
  request.onReadable();
  network.runUntil(() => request.closed);
  t.same([response.events, request.content.length, request.failure], [['writable'], 500_000, undefined]);
});

t.test('a response that has arrived outlives its connection', async (t) => {
  const { ask, run, peer } = withClient();
  const [whole, partial] = [ask(), ask()];
  whole.request.paused = true;
  whole.stream.end(headers(OK), data('a'), data('b'));
  partial.stream.write(headers(OK), data('a'));
  run();
  peer.quic.close(H3ErrorCode.H3_NO_ERROR);
  run();
  t.same([whole.request.closed, partial.request.failure.kind], [false, 'connection']);
  whole.request.paused = false;
  whole.request.onReadable();
  await null;
  t.same([whole.request.content, whole.request.closed, whole.request.failure], ['ab', true, undefined]);
});

t.test('RFC 9204 §2.2.1: blocked trailers hold back the end, also once QUIC is done with the stream', async (t) => {
  const { ask, run, peer } = withClient();
  const { request, stream } = ask();
  stream.end(headers(OK), data('x'), frame(Frame.headers, hex('0200 80')));
  run();
  t.same([request.content, request.exchange.readEnded, request.closed], ['x', false, false]);
  peer.uni(2, hex('3fe11f 41610162'));
  run();
  t.same([request.exchange.trailers, request.closed, request.failure], [['a', 'b'], true, undefined]);
  t.same([...peer.from(3).received], [3, 0x80]);
});

t.test('RFC 9114 §4.1.1: cancelling from either end', async (t) => {
  const { network, client, server } = withBoth();
  const requests = [send(client), send(client, { method: 'POST' }, { end: false }), send(client)];
  network.run(100);
  requests[0].exchange.abort();
  requests[1].exchange.abort();
  server.requests[2].exchange.abort();
  t.notOk(requests[0].closed, 'no handler is called from inside a method');
  network.run(200);
  t.same(
    requests.map(({ failure }) => failure.kind),
    ['aborted', 'aborted', 'reset'],
  );
  t.same(
    server.requests.map(({ failure }) => failure.kind),
    ['reset', 'reset', 'aborted'],
  );
  t.same([client.activeRequests, server.h3.activeRequests], [0, 0]);
});

t.test('RFC 9114 §4.1.1: H3_REQUEST_REJECTED is only for what was not processed', async (t) => {
  const { peer, run } = withServer();
  const [processed, unprocessed] = [peer.bidi(headers(POST)), peer.bidi(Frame.headers)];
  run();
  for (const { stream } of [processed, unprocessed]) stream.reset(H3ErrorCode.H3_REQUEST_CANCELLED);
  run();
  t.same([processed.resetWith, unprocessed.resetWith], ['H3_REQUEST_CANCELLED', 'H3_REQUEST_REJECTED']);
});

t.test('RFC 9114 §4.1: an early response survives the end of the upload', async (t) => {
  const { network, client, server } = withBoth({
    serve(exchange) {
      reply(exchange, 'x'.repeat(100_000));
      exchange.stopReading();
    },
  });
  const request = send(client, { method: 'POST' }, { end: false });
  request.exchange.write(new Uint8Array(3e6));
  network.runUntil(() => request.closed && server.requests[0].closed);
  t.same(
    request.events.filter((event) => typeof event === 'string'),
    ['H3_NO_ERROR', 'writable'],
  );
  t.same([request.content.length, request.failure, server.requests[0].failure], [100_000, undefined, undefined]);
});

t.test('RFC 9114 §5.2: after GOAWAY a client knows what was not processed, and starts nothing', async (t) => {
  const { ask, control, run, h3, peer } = withClient();
  const [kept, dropped, refused, answered] = [ask(), ask(), ask(), ask()];
  answered.stream.write(headers([':status', '100']));
  control.write(frame(Frame.goaway, hex('fffffffffffffffc')));
  refused.stream.cancel(H3ErrorCode.H3_REQUEST_REJECTED);
  run();
  t.same([h3.request(HEAD, {}), h3.activeRequests], [null, 3]);
  control.write(frame(Frame.goaway, 4));
  run();
  t.same(
    [dropped, refused, answered].map(({ request }) => request.failure.kind),
    ['rejected', 'rejected', 'reset'],
  );
  t.equal(dropped.stream.stoppedWith, 'H3_REQUEST_CANCELLED');
  kept.stream.end(headers(OK));
  run();
  t.same([kept.request.closed, kept.request.failure, peer.closedWith], [true, undefined, 'H3_NO_ERROR']);
});

t.test('a connection stays open while a request is active, and no longer', async (t) => {
  const { peer, run, requests } = withServer();
  peer.bidi().end(headers(GET));
  run(100_000);
  t.equal(peer.closedWith, undefined);
  reply(requests[0].exchange);
  run(40_000);
  t.equal(peer.closedWith, 'idle-timeout');
});

t.test('RFC 9218 §4: parsing', async (t) => {
  const parsed = ['u=0, i', 'i=?0, x, u=7', 'u=8, i=1', 'u=-1', 'u=1.0', 'u=(1)', 'u=1,', '\xff', ''].map(
    parsePriority,
  );
  t.same(parsed.map(Object.values), [[0, true], [7, false], ...Array(7).fill([3, false])]);
  t.same(mergePriority({ urgency: 5, incremental: true }, 'u=1'), { urgency: 1, incremental: true });
});

t.test('RFC 9218: the field, PRIORITY_UPDATE and the response steer the order of responses', async (t) => {
  const { peer, control, run, network, requests } = withServer({ bandwidth: 10e6, queue: 1e6 });
  control.write(frame(PRIORITY_UPDATE, 8, 'u=1'));
  run();
  const streams = ['u=6', 'u=4', 'u=7', 'u=7', 'u=7'].map((priority) =>
    peer.bidi().end(headers([...GET, 'priority', priority])),
  );
  run();
  control.write(frame(PRIORITY_UPDATE, 12, 'u=2'));
  run();
  for (const { exchange } of requests)
    reply(exchange, 'x'.repeat(50_000), exchange.id === 16 ? ['priority', 'u=0'] : []);
  const order = new Set();
  network.runUntil(() => {
    for (const { stream } of streams) if (stream.readEnded) order.add(stream.id);
    return order.size === streams.length;
  });
  t.same([...order], [16, 8, 12, 4, 0]);
});

t.test('RFC 9218 §7.2: a client sends PRIORITY_UPDATE', async (t) => {
  const { ask, run, peer } = withClient();
  ask().request.exchange.setPriority({ urgency: 1, incremental: true });
  run();
  t.same(peer.from(0).frames(1)[1], { type: PRIORITY_UPDATE, payload: bytes(0, 'u=1, i') });
});

t.test('RFC 9114 §4.4: a tunnel closes one way at a time', async (t) => {
  const { peer, run, requests } = withServer({ serve: (exchange) => exchange.respond(200, []) });
  const stream = peer.bidi(headers([...TUNNEL, 'content-length', '0']), data('up'));
  run();
  stream.stream.stopSending(H3ErrorCode.H3_NO_ERROR);
  run();
  stream.end(data('more'));
  run();
  t.match(requests[0], { content: 'upmore', events: ['H3_NO_ERROR'], closed: true, failure: undefined });
});

t.test('an extension gets its streams unread, also after GOAWAY', async (t) => {
  const { peer, run, h3 } = withServer();
  h3.extension = recordingExtension();
  peer.bidi(headers(SESSION));
  run();
  h3.shutdown();
  peer.uni(0x54, 0, 'uni');
  const split = peer.bidi(hex('40'));
  split.stream.stopSending(9);
  run();
  split.write(hex('41'), 0, 'bidi');
  run();
  const seen = h3.extension.streams.map(({ received, stopCode }) => [Buffer.from(received).toString(), stopCode]);
  t.same(seen, [
    ['\0uni', undefined],
    ['\0bidi', 9],
  ]);
  t.equal(h3.activeRequests, 1);

  const client = withClient();
  client.h3.extension = recordingExtension();
  client.peer.bidi(0x41, 'x');
  client.run();
  t.same([...client.h3.extension.streams[0].received], [0x78]);
});

t.test('RFC 9297 §2.1: datagrams go by stream, and only while that side of it is open', async (t) => {
  const { peer, run, h3, requests } = withServer({
    settings: [0x33, 1],
    serve: (exchange) => exchange.respond(200, []),
  });
  h3.extension = recordingExtension();
  peer.bidi().end(headers(GET));
  const session = peer.bidi(headers(SESSION));
  run();
  for (const quarterId of [0, 1, 2]) peer.quic.sendDatagram(bytes(quarterId, 'a'));
  const fates = [];
  const source = { maxAge: 1000, onDatagramFate: (fate) => fates.push(fate) };
  const largest = new Uint8Array(h3.maxDatagramSize(4));
  t.same(
    [0, 4, 8].map((id) => h3.sendDatagram(id, largest, source)),
    [false, true, false],
  );
  t.same(
    [0, 4, 8].map((id) => h3.awaitsRequest(id)),
    [false, false, true],
  );
  run();
  t.same(
    [peer.datagrams.map((datagram) => [datagram[0], datagram.length]), fates],
    [[[1, largest.length + 1]], ['sent']],
  );
  session.end();
  run();
  peer.quic.sendDatagram(bytes(1, 'b'));
  run();
  t.same(h3.extension.datagrams, [
    [4, 'a'],
    [8, 'a'],
  ]);
  requests[1].exchange.end();
  t.notOk(h3.sendDatagram(4, bytes('x')));
});

t.test('RFC 9297 §2.1.1: no datagram is sent to a peer that has not announced them', async (t) => {
  const { peer, run, h3 } = withServer();
  peer.bidi(headers(SESSION));
  run();
  t.same([h3.maxDatagramSize(0), h3.sendDatagram(0, bytes('x'))], [0, false]);
});

t.test('RFC 9114 §10.9: in 0-RTT only safe methods are served, and the others wait for the handshake', async (t) => {
  let session;
  const onSession = (ticket) => {
    session = ticket;
  };
  const tls = { earlyData: true };
  const { network, clientHost, serverHost, servers } = withBoth({
    serve,
    handler: { onSession },
    server: { tls },
    client: { tls },
  });
  network.runUntil(() => session);
  const client = connectH3(clientHost.connect(serverHost, { tls: { session } }), {});
  const requests = [send(client, { method: 'POST' }), send(client, { fields: ['a', 'b'] })];
  network.run(15);
  const seen = () => servers[1].requests.map(({ exchange }) => [exchange.head.method, exchange.early]);
  t.same(seen(), [['GET', true]]);
  network.run(200);
  t.same(seen(), [
    ['GET', true],
    ['POST', false],
  ]);
  t.same(
    requests.map(({ content }) => content),
    ['hello', 'hello'],
  );
});

t.test('a handler that throws strands no other request', async (t) => {
  const { peer, run, ask } = withClient();
  const asked = [ask(), ask()];
  asked[0].request.onResponse = () => {
    throw new Error('from the application');
  };
  for (const { stream } of asked) stream.end(frame(Frame.headers, hex('0200 d9 80')));
  run();
  peer.uni(2, hex('3fe11f 41610162'));
  t.throws(() => run(), { message: 'from the application' });
  run();
  t.same([asked[1].request.events, peer.closedWith], [[[200, ['a', 'b']]], undefined]);
});

t.test('a client that never opens its control and QPACK streams is served', async (t) => {
  const { peer, run } = withServer({ serve, settings: null });
  const stream = peer.bidi().end(headers(GET));
  run();
  t.same(stream.frames(), [OK, 'hello']);
});

t.test('a response whose trailers stay blocked fails once its connection is gone', async (t) => {
  const { ask, run, peer } = withClient();
  const { request, stream } = ask();
  request.paused = true;
  stream.end(headers(OK), data('x'), frame(Frame.headers, hex('0200 80')));
  run();
  peer.quic.close(H3ErrorCode.H3_NO_ERROR);
  run();
  request.paused = false;
  request.onReadable();
  await null;
  t.same([request.content, request.exchange.readEnded, request.failure.kind], ['x', false, 'connection']);
});
