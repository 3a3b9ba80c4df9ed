// Capsules, streams and datagrams inside live sessions.
import assert from 'node:assert/strict';
import { openChannels } from '../../dist/channels/index.js';
import { sessionOn, sessionPair, settle, socketPair, until } from '../fallback/sockets.js';
import { concat, uint, varint, withLength } from '../support/scripted-peer/wire.js';
import { CAPSULE, link } from '../webtransport/support.js';
import { endOf, integer, pieces, sometimesMutate, times } from './mutate.js';

const capsule = (type, ...parts) => concat(varint(type), withLength(concat(...parts)));
const ignore = () => {};

/** An application that echoes, and keeps count of its promises: all must settle once the session is over. */
class Application {
  pending = 0;
  outcome = 'open';

  constructor(random, session) {
    Object.assign(this, { random, session });
    const onClosed = (error) => {
      this.outcome = error.cause?.code ?? error.name ?? 'closed';
    };
    this.#watch(session.closed.then(onClosed, onClosed));
    const each = (streams, write) => this.#watch(streams.pipeTo(new WritableStream({ write })));
    each(session.incomingBidirectionalStreams, (stream) => this.#watch(stream.readable.pipeTo(stream.writable)));
    each(session.incomingUnidirectionalStreams, (stream) =>
      random.chance(0.8) ? each(stream, ignore) : this.#watch(stream.cancel()),
    );
    each(session.datagrams.readable, (bytes) => session.sendDatagram(bytes));
  }

  step() {
    const { random, session } = this;
    if (random.chance(0.01)) session.close({ closeCode: 1 });
    if (random.chance(0.8)) return;
    const bytes = random.bytes(random.below(3000));
    const send = async () => {
      const opened = await (random.chance(0.5)
        ? session.createUnidirectionalStream()
        : session.createBidirectionalStream());
      const writer = (opened.writable ?? opened).getWriter();
      await writer.write(bytes);
      await (random.chance(0.8) ? writer.close() : writer.abort());
    };
    this.#watch(send());
  }

  #watch(promise) {
    this.pending++;
    promise.catch(ignore).then(() => this.pending--);
  }
}

/** Flow control capsules that mostly raise their limits, and now and then any other. */
function someCapsule(random, step) {
  const { close, drain, maxData, maxBidi, maxUni, dataBlocked } = CAPSULE;
  if (random.chance(0.02))
    return capsule(close, uint(random.uint32(), 4), random.bytes(random.pick([0, 5, 1024, 1025])));
  if (random.chance(0.04))
    return capsule(
      random.pick([...Object.values(CAPSULE), 0]),
      ...times(random.below(3), () => varint(integer(random, 99))),
    );
  return random.pick([
    capsule(maxData, varint(5000 + 500 * step)),
    capsule(random.pick([maxBidi, maxUni]), varint(2 + step)),
    capsule(dataBlocked, varint(integer(random, 9999))),
    capsule(random.pick([drain, 0x17])),
  ]);
}

const FLOW_CONTROL = { maxData: 5000, maxUni: 2, maxBidi: 2 };
const SETTINGS = [
  { draft02: 1 },
  { draft07: 4 },
  { draft07: 4, ...FLOW_CONTROL },
  { draft14: 4, ...FLOW_CONTROL },
  { draft16: 1, ...FLOW_CONTROL },
];

export async function webTransport(random) {
  const settings = random.pick(SETTINGS);
  const testsServer = random.chance(0.6);
  const roles = testsServer
    ? { clientSettings: settings, server: { drafts: [2, 7, 14, 16] } }
    : { serverSettings: settings };
  const { network, client, server } = link({ seed: random.uint32(), reordering: 0.2, ...roles });
  const [ours, theirs] = testsServer ? [server, client] : [client, server];
  const applications = [];
  const sessions = testsServer ? [] : theirs.sessions;
  const streams = [];
  const soon = (action) => network.after(random.below(50), action);
  if (testsServer) {
    server.onRequest = (request) =>
      soon(() =>
        random.chance(0.1) ? request.reject(403) : applications.push(new Application(random, request.accept())),
      );
  }
  const openSession = () => {
    if (testsServer) sessions.push(client.request({ protocol: settings.draft16 ? 'webtransport-h3' : 'webtransport' }));
    else if (applications.length === 0) applications.push(new Application(random, client.open()));
  };
  openSession();
  for (let step = 0; step < 40 && !ours.h3.quic.closeReason && !theirs.quic.closeReason; step++) {
    const session = random.pick(sessions);
    const id = random.chance(0.95) ? (session?.exchange.id ?? 0) : random.below(40);
    const stream = random.pick(streams);
    if (!testsServer && session && !session.answered) {
      session.answered = true;
      session.exchange.respond(random.chance(0.9) ? 200 : 404, []);
    }
    const sendCapsule = () =>
      pieces(random, sometimesMutate(random, someCapsule(random, step), 0.03)).map((piece) =>
        session?.exchange.write(piece),
      );
    random.pick([
      sendCapsule,
      sendCapsule,
      () => streams.push(theirs.openStream(id, random.chance(0.5), random.bytes(random.below(2000))).stream),
      () => stream?.end(),
      () => stream?.reset(random.pick([0, 0x52e4a40fa8db, 0x170d7b68]), random.below(9)),
      () => stream?.stopSending(random.pick([0, 0x52e4a40fa8dc])),
      () => theirs.quic.sendDatagram(concat([id >> 2], 'data')),
      () => random.chance(0.2) && !theirs.h3.goingAway && openSession(),
      () => random.chance(0.1) && session?.exchange[random.pick(['end', 'abort', 'stopReading'])](),
    ])();
    for (const application of applications) application.step();
    await network.runAsync(random.pick([0, 5, 30]));
  }
  const outcome = `${endOf(ours.h3.quic)} ${applications[0]?.outcome}`;
  theirs.quic.close(0x100);
  await network.runAsync(200);
  for (const { pending } of applications) assert.equal(pending, 0, 'every promise settles');
  return outcome;
}

const [RESET, STOP, FIN, STREAM] = times(4, (i) => 0x190b4d39 + i);

export async function fallback(random) {
  const [socket, theirSocket] = socketPair();
  const isServer = random.chance(0.5);
  const application = new Application(random, sessionOn(theirSocket, isServer));
  const sent = new Map();
  for (let step = 0; step < 40 && socket.closeCode === undefined; step++) {
    if (sent.size === 0 || random.chance(0.3)) sent.set(4 * step + (isServer ? 0 : 1) + 2 * random.below(2), 0);
    const id = random.chance(0.97) ? random.pick([...sent.keys()]) : random.below(12);
    const type = random.pick([STREAM, STREAM, STREAM, FIN, RESET, id & 2 ? STREAM : STOP, 0, undefined, undefined]);
    const data = random.bytes(1 + random.below(500));
    const values = {
      [RESET]: [varint(integer(random, 9)), varint(sent.get(id) ?? 0)],
      [STOP]: [varint(integer(random, 9))],
    };
    const bytes =
      type === undefined ? someCapsule(random, 10_000 + step) : capsule(type, varint(id), ...(values[type] ?? [data]));
    if (type === STREAM) sent.set(id, (sent.get(id) ?? 0) + data.length);
    if (type === FIN || type === RESET) sent.delete(id);
    for (const piece of pieces(random, sometimesMutate(random, bytes, 0.03))) socket.send(piece);
    application.step();
    if (random.chance(0.3)) await settle();
  }
  await settle();
  const outcome = `${socket.closeCode} ${application.outcome}`;
  socket.close(1006);
  await until(() => application.pending === 0);
  return outcome;
}

const DELIVERIES = ['ordered', 'unordered', 'unreliable', 'latest', 'grouped'];
const LAYOUT = {
  ...Object.fromEntries(DELIVERIES.map((delivery) => [delivery, { delivery, maxMessageSize: 5000 }])),
  timed: { delivery: 'timed', maxAge: 1000, codec: 'json', maxMessageSize: 5000 },
  packed: { delivery: 'ordered', compress: true, maxMessageSize: 5000 },
};

/** `session`, but what is written to it is mutated now and then. */
function garbled(random, session) {
  const garble = (writable) => {
    const writer = writable.getWriter();
    return new WritableStream({
      write: (bytes) => writer.write(sometimesMutate(random, bytes, 0.05)),
      close: () => writer.close(),
      abort: () => writer.abort(),
    });
  };
  const { ready, closed, incomingUnidirectionalStreams, datagrams } = session;
  return {
    ...{ ready, closed, incomingUnidirectionalStreams },
    datagrams: { readable: datagrams.readable, maxDatagramSize: 1000, writable: garble(datagrams.createWritable()) },
    createUnidirectionalStream: async (options) => garble(await session.createUnidirectionalStream(options)),
    close: (info) => session.close(info),
  };
}

export async function channels(random) {
  const { client, server } = sessionPair();
  const [near, far] = [garbled(random, client), server].map((session) => openChannels(session, LAYOUT));
  const sizes = [];
  for (const channel of Object.values(far)) {
    channel.onmessage = (message) => sizes.push(message?.length ?? 0);
    channel.onerror = ignore;
  }
  for (let step = 0; step < 20; step++) {
    const size = random.pick([0, 10, 2500]);
    const name = random.pick(Object.keys(LAYOUT));
    near[name].send(name === 'timed' || random.chance(0.5) ? 'é'.repeat(size / 2) : random.bytes(size), {
      key: random.chance(0.5),
    });
    if (random.chance(0.4)) await settle();
  }
  await settle();
  client.close();
  const failure = await far.ordered.closed.catch((error) => error);
  assert.ok(sizes.every((size) => size <= 5000));
  // Malformed data is reported with whatever was thrown at it, which must not be a slip of the code.
  if (failure?.cause instanceof TypeError && failure.cause.code === undefined) throw failure.cause;
  return failure?.code;
}
