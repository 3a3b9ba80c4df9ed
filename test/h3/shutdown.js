// How a connection ends gracefully, on the virtual clock.
import t from 'tap';
import { bytes, data, Frame, frame, GET, headers, hex, OK, reply, SESSION, withClient, withServer } from './peer.js';

const ANY_REQUEST = 'fffffffffffffffc';
const BROWSER = ['user-agent', 'Mozilla/5.0', 'sec-fetch-dest'];
const goaways = (peer) =>
  peer
    .from(0)
    .frames(1)
    .filter(({ type }) => type === Frame.goaway)
    .map(({ payload }) => Buffer.from(payload).toString('hex'));

/** A server whose client has acknowledged one response, and never closes. */
function afterResponse(size, { request = [], response = [], ...setup } = {}) {
  const context = withServer({ ...setup, serve: (exchange) => reply(exchange, new Uint8Array(size), response) });
  context.peer.bidi().end(headers([...GET, ...request]));
  do context.run(50);
  while (context.requests.length === 0 || context.h3.activeRequests > 0);
  return context;
}

/** In whole seconds. */
function timeToClose({ h3, peer, run }) {
  h3.shutdown();
  let seconds = 0;
  for (run(999); peer.closedWith === undefined && seconds < 100; run(1000)) seconds++;
  return peer.closedWith === 'H3_NO_ERROR' ? seconds : peer.closedWith;
}

t.test('RFC 9114 §5.2: a request that crosses the first GOAWAY is served, and one after the last is not', async (t) => {
  const { peer, run, h3, requests } = withServer();
  const [first, split] = [peer.bidi().end(headers(GET)), peer.bidi(Frame.headers)];
  run();
  h3.shutdown();
  const crossing = peer.bidi().end(headers(GET));
  run(1500);
  t.same(goaways(peer), [ANY_REQUEST]);
  const late = peer.bidi().end(headers(GET));
  run(1500);
  t.same(goaways(peer), [ANY_REQUEST, '10']);
  const rejected = peer.bidi().end(headers(GET));
  split.end(headers(GET).subarray(1));
  run();
  t.same([rejected.resetWith, requests.length, peer.closedWith], ['H3_REQUEST_REJECTED', 4, undefined]);
  for (const { exchange } of requests) reply(exchange);
  run(4900);
  t.same(
    [first, split, crossing, late].map((stream) => stream.frames()[1]),
    ['hello', 'hello', 'hello', 'hello'],
  );
  t.equal(peer.closedWith, undefined, 'the client has time to read');
  run(500);
  t.equal(peer.closedWith, 'H3_NO_ERROR');
});

t.test('a crossing request is served even if its packet is lost', async (t) => {
  const { peer, run, h3, network } = afterResponse(1);
  network.blackout(1);
  const crossing = peer.bidi().end(headers(GET));
  run(2);
  h3.shutdown();
  run(1000);
  t.same([crossing.resetWith, crossing.frames().length], [undefined, 2]);
});

t.test('a new connection gets its first request through before any GOAWAY', async (t) => {
  const { peer, run, h3, requests } = withServer();
  h3.shutdown();
  run(100);
  t.same(goaways(peer), []);
  peer.bidi().end(headers(GET));
  run(3000);
  t.same([requests.length, goaways(peer)], [1, [ANY_REQUEST, '04']]);
});

t.test('an idle server closes once its GOAWAY has arrived, or has had its time', async (t) => {
  const lossy = afterResponse(1);
  lossy.network.blackout(30);
  t.same([timeToClose(lossy), goaways(lossy.peer)], [0, [ANY_REQUEST, '04']]);
  t.equal(timeToClose(withServer()), 0, 'without any request');

  const gone = afterResponse(1);
  gone.network.blackout(60_000);
  gone.h3.shutdown();
  gone.run(1000);
  t.equal(gone.h3.quic.closeReason?.code, 0x100);
});

t.test('a client that may not have read its response is left to close, within a bound', async (t) => {
  for (const [what, seconds, size, setup] of [
    ['a short response', 0, 100],
    ['a longer one', 10, 10_300],
    ['a long one', 30, 100_000],
    ['the bound is an option', 2, 100_000, { options: { lingerTimeout: 2300 } }],
    ['which can be 0', 0, 100_000, { options: { lingerTimeout: 0 } }],
    ['and can exceed the idle timeout', 70, 100_000, { options: { lingerTimeout: 70_300 } }],
    ['what a browser keeps', 0, 500_000, { request: [...BROWSER, 'empty'] }],
    ['more than that', 30, 600_000, { request: [...BROWSER, 'video'] }],
    ['or more once decoded', 30, 50_000, { request: [...BROWSER, 'empty'], response: ['Content-Encoding', 'br'] }],
    ['what a browser reads at once', 0, 600_000, { request: [...BROWSER, 'script'] }],
    ["a script with a browser's name", 30, 100_000, { request: BROWSER.slice(0, 2) }],
  ]) {
    const options = { lingerTimeout: 30_300, ...setup?.options };
    t.equal(timeToClose(afterResponse(size, { ...setup, options })), seconds, what);
  }
  const old = afterResponse(10_000);
  old.run(11_000);
  t.equal(timeToClose(old), 0, 'the time counts from the response');
});

t.test('a forced close ends that wait', async (t) => {
  const { h3, peer, run } = afterResponse(100_000);
  h3.shutdown();
  run(1000);
  h3.closeLingering();
  run();
  t.equal(peer.closedWith, 'H3_NO_ERROR');
});

t.test('no GOAWAY is sent while there is a session', async (t) => {
  const open = () => {
    const context = withServer({ serve: (exchange) => exchange.respond(200, []) });
    const session = context.peer.bidi(headers(SESSION));
    context.peer.bidi().end(headers(GET));
    context.run();
    return { ...context, session };
  };
  const { h3, peer, run, session, requests } = open();
  let drained = 0;
  h3.extension = { onShutdown: () => drained++ };
  h3.shutdown();
  run(60_000);
  t.same([drained, goaways(peer), peer.closedWith], [1, [], undefined]);
  session.end();
  requests[0].exchange.end();
  run(3000);
  t.same(goaways(peer), [ANY_REQUEST, '08']);

  const forced = open();
  forced.requests[1].exchange.end();
  forced.h3.closeLingering();
  forced.run();
  t.same([goaways(forced.peer), forced.peer.closedWith], [[], 'H3_NO_ERROR'], 'nor by a forced close');
});

t.test('after GOAWAY a client closes once its responses have arrived, and reads them later', async (t) => {
  const { ask, control, run, peer } = withClient();
  const [whole, partial] = [ask(), ask()];
  for (const { request } of [whole, partial]) request.paused = true;
  whole.stream.end(headers(OK), data('one'));
  partial.stream.write(headers(OK), data('tw'));
  control.write(frame(Frame.goaway, hex(ANY_REQUEST)));
  run(5000);
  t.equal(peer.closedWith, undefined);
  partial.stream.end(data(bytes('o')));
  run(1000);
  t.equal(peer.closedWith, 'H3_NO_ERROR');
  for (const { request } of [whole, partial]) Object.assign(request, { paused: false }).onReadable();
  t.same(
    [whole, partial].map(({ request }) => [request.content, request.exchange.readEnded, request.failure]),
    [
      ['one', true, undefined],
      ['two', true, undefined],
    ],
  );
});

t.test('but not while it is still sending', async (t) => {
  const { ask, control, run, peer } = withClient();
  const { request, stream } = ask({ method: 'POST' }, { end: false });
  request.paused = true;
  stream.end(headers(OK), data('early'));
  control.write(frame(Frame.goaway, 4));
  run(5000);
  t.equal(peer.closedWith, undefined);
  request.exchange.end();
  run(1000);
  t.equal(peer.closedWith, 'H3_NO_ERROR');
});
