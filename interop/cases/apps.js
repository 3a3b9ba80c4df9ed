// What ordinary apps do: leave uploads unread, answer early, stop and restart. Each runs on a path with delay.
import { readAll } from '../wire/cursor.js';
import { count, KB, MB, sentBy } from './common.js';

const GOAWAY = 0x07;
const STATELESS_RESET_TOKEN = 0x02n;
const UPLOADS = 4;
const REFUSAL = 'This upload is too large';
/** Two requests, of which the relay can tell the second by its size. */
const TWO_APART = { files: [30 * KB, KB], pause: 5000, lastQueryLength: 700 };
const QUIET = 300;

const isRequest = ({ id }) => id % 4 === 0;
const requestFrames = (connection, from) => connection.frames(from, 'STREAM').filter(isRequest);
const arrival = (frame) => frame?.packet.datagram.arrivedAt;

/** The STREAM frame that completes the server's first GOAWAY. */
function firstGoaway(connection) {
  const [id, bytes] = [...connection.streams('server')].find(([id, bytes]) => id & 2 && bytes[0] === 0x00);
  const readFrame = (cursor) => ({ type: cursor.varint(), payload: cursor.vector(), end: cursor.offset });
  const goaway = readAll(bytes.subarray(1), readFrame).find(({ type }) => type === GOAWAY);
  return connection
    .frames('server', 'STREAM')
    .find((frame) => frame.id === id && frame.offset + frame.data.length > goaway?.end);
}

function answeredEarly({ connection }) {
  const response = connection.frames('server', 'STREAM').findLast((frame) => isRequest(frame) && frame.offset === 0);
  const end = connection.frames('client', 'STREAM').find(({ id, fin }) => id === response.id && fin);
  return end === undefined || arrival(response) < arrival(end);
}

/** The relay had both at once, and the request was answered on that connection. */
function crossedGoaway({ connection }) {
  const request = requestFrames(connection, 'client').findLast(({ offset }) => offset === 0);
  const goaway = firstGoaway(connection);
  const isAnswered = requestFrames(connection, 'server').some(({ id, fin }) => id === request.id && fin);
  return isAnswered && arrival(goaway) < request.packet.datagram.departedAt;
}

function servedSoonAfterReset({ capture, connections, connection }) {
  const tokens = connections.flatMap((each) => [
    each.parameters('server').get(STATELESS_RESET_TOKEN),
    ...each.frames('server', 'NEW_CONNECTION_ID').map(({ resetToken }) => resetToken),
  ]);
  const reset = sentBy('server', capture).find(({ bytes }) => tokens.some((it) => it?.equals(bytes.subarray(-16))));
  const wait = arrival(requestFrames(connection, 'server')[0]) - reset?.arrivedAt;
  return wait > 0 && wait < 5000;
}

/** `stop` is `closeGracefully` or `stop`, a method of the server. */
const stopOnResponse =
  (stop) =>
  ({ server }) => {
    let sent = 0;
    return ({ from, bytes }) => {
      if (from === 'server') sent += bytes.length;
      if (sent < 100 * KB) return;
      sent = -Infinity;
      server[stop]();
    };
  };

/** The handshake's datagrams come earlier, acknowledgments are smaller, and MTU probes larger. */
const stopOnSecondRequest =
  (stop) =>
  ({ server }) => {
    let notBefore;
    return ({ from, arrivedAt, bytes }) => {
      notBefore ??= arrivedAt + TWO_APART.pause / 2;
      if (from === 'server' || arrivedAt < notBefore || bytes.length < 450 || bytes.length >= 1200) return;
      notBefore = Infinity;
      server[stop]();
    };
  };

/** Once the first response is through. As in a crash, the client hears nothing of the old server's end. */
function restartBetweenRequests({ relay, network, server, after }) {
  let sent = 0;
  let latest;
  const restart = async () => {
    sent = -Infinity;
    relay.impair({ loss: 1 });
    await server.restart();
    after(QUIET, () => relay.impair(network));
  };
  return (transit) => {
    latest = transit;
    if (transit.from === 'server') sent += transit.bytes.length;
    after(QUIET, () => latest === transit && sent > TWO_APART.files[0] && restart());
  };
}

/** `asks` has, by role, the reason why a peer cannot take part unless its `plays` names the case. */
function appCase({ asks, ...testCase }) {
  const lacks = (half, reason) => !half.plays?.includes(testCase.name) && reason;
  return {
    ...testCase,
    needs: 'http',
    whyNot: ([client, server]) => lacks(client, asks.client) || lacks(server, asks.server),
  };
}

export const APP_CASES = [
  {
    name: 'queued-uploads',
    title: 'Four uploads that the app stores one by one, the last first',
    asks: { server: 'This server cannot be made to leave uploads unread' },
    work: { files: count(UPLOADS, MB), upload: true, alike: true },
    server: { queuedUploads: UPLOADS },
    network: { delay: 20 },
    evidence: {
      'the server began when all were waiting': ({ serverLog }) => serverLog.includes(`${UPLOADS} uploads are waiting`),
      'they shared a connection': ({ connection, work }) =>
        [...connection.streams('client').values()].filter(({ length }) => length > work.files[0]).length === UPLOADS,
    },
    off: { server: {} },
  },
  {
    name: 'early-answer',
    title: 'Status 413 for an upload that has only begun',
    asks: { server: 'This server cannot be made to refuse an upload' },
    work: { files: [2 * MB], upload: true, answer: REFUSAL },
    client: { refusal: REFUSAL },
    server: { refusal: REFUSAL },
    network: { delay: 20 },
    evidence: { 'the response left before the upload had ended': answeredEarly },
    off: { server: {} },
  },
  {
    name: 'slow-reader',
    title: 'A graceful close while the client is slow to read',
    asks: { client: 'This client reads all that arrives at once', server: 'This server has no graceful close' },
    // More than Chromium keeps outside its connection.
    work: { files: [3 * MB], readAfter: 4000 },
    network: { delay: 10 },
    fault: stopOnResponse('closeGracefully'),
    waits: true,
    evidence: { 'the server sent GOAWAY': ({ connection }) => firstGoaway(connection) },
    off: { fault: stopOnResponse('stop') },
  },
  {
    name: 'crossing-goaway',
    title: 'A request that crosses GOAWAY',
    asks: { server: 'This server has no graceful close that serves such a request' },
    work: TWO_APART,
    network: { delay: 200 },
    fault: stopOnSecondRequest('closeGracefully'),
    waits: true,
    evidence: { 'the request was on its way when GOAWAY left, and was served': crossedGoaway },
    off: { fault: stopOnSecondRequest('stop') },
  },
  {
    name: 'restart',
    title: 'A request after the server has crashed and restarted',
    asks: {
      client: 'This client makes no second connection by itself',
      server: 'This server keeps no stateless reset key over a restart',
    },
    work: TWO_APART,
    network: { delay: 50 },
    fault: restartBetweenRequests,
    waits: true,
    evidence: { 'the new server reset the old connection, and soon answered on a new one': servedSoonAfterReset },
    off: { fault: undefined },
  },
].map(appCase);
