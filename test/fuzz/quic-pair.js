// Two honest endpoints with odd options and applications, on a bad network. Whatever happens, every stream must come to
// its end with the right bytes, and the connection must live.
import assert from 'node:assert/strict';
import { Network } from '../support/network.js';
import { patternAt, receivePattern, sendPattern } from '../support/transfer.js';
import { endOf, times } from './mutate.js';

const PATIENCE = 3_600_000;

function someTransport(random) {
  const window = () => random.pick([300, 5000, 100_000, 1_000_000]);
  return {
    congestionControl: random.pick(['cubic', 'newreno', 'bbr']),
    initialStreamWindow: window(),
    initialConnectionWindow: window(),
    maxBidirectionalStreams: random.pick([1, 3, 100]),
    maxUnidirectionalStreams: random.pick([1, 3, 100]),
    versions: random.pick([[1], [1, 2], [2, 1]]),
    retry: random.pick(['never', 'never', 'always']),
    idleTimeout: 0,
    handshakeTimeout: PATIENCE,
    keepAlive: true,
  };
}

/** One end's application. `plans`, which both ends share, has each stream's size and fate by sender and id. */
class Application {
  open = 0;
  #waiting = [];

  constructor(random, network, connection, plans) {
    Object.assign(this, { random, network, connection, plans });
    connection.handler = this;
    this.toOpen = random.below(8);
    times(this.toOpen, () =>
      network.after(random.pick([0, 0, 2000]) * random.float(), () => {
        this.#waiting.push(random.chance(0.5));
        this.onStreamCredit();
      }),
    );
  }

  get isDone() {
    return this.toOpen === 0 && this.open === 0;
  }

  onStreamCredit() {
    this.#waiting = this.#waiting.filter((bidirectional) => {
      const stream = this.connection.openStream(bidirectional);
      if (stream === null) return true;
      this.toOpen--;
      this.#run(stream, true, bidirectional);
      return false;
    });
  }

  onStream(stream) {
    this.#run(stream, stream.bidirectional, true);
  }

  /** Writes in pieces, and ends, with pauses between and without regard for backpressure. */
  #trickle(stream, size, offset = 0) {
    const { random, network } = this;
    const chunk = patternAt(offset, 1 + random.below(size - offset));
    if (offset === size) {
      stream.end();
      return;
    }
    stream.write(chunk);
    network.after(random.below(30), () => this.#trickle(stream, size, offset + chunk.length));
  }

  #run(stream, sends, receives) {
    const { random, network, plans, connection } = this;
    const later = (action) => network.after(random.pick([0, 30, 500]) * random.float(), action);
    const progress = { received: 0 };
    const theirs = () => plans.get(`${!connection.isServer} ${stream.id}`);
    let stopped = false;
    let reset = false;
    this.open++;
    stream.handler = {
      onReset() {
        reset = true;
        assert.ok(progress.received >= theirs().reliable, 'the reliable part arrives');
      },
      onClose: (_, reason) => {
        this.open--;
        if (reason === undefined && receives && !stopped && !reset) assert.equal(progress.received, theirs().size);
      },
    };
    if (receives) {
      receivePattern(stream, progress);
      const { onReadable } = stream.handler;
      if (random.chance(0.3)) stream.handler.onReadable = () => later(onReadable);
      if (random.chance(0.15)) {
        later(() => {
          stopped = true;
          stream.stopSending(2);
        });
      }
    }
    if (!sends) return;
    const plan = { size: random.below(random.pick([2, 3000, 150_000])), reliable: 0 };
    plans.set(`${connection.isServer} ${stream.id}`, plan);
    stream.setPriority({ urgency: random.below(3), incremental: random.chance(0.5) });
    if (random.chance(0.5)) sendPattern(stream, plan.size);
    else this.#trickle(stream, plan.size);
    if (random.chance(0.2)) stream.setReliableSize(random.below(3000));
    if (random.chance(0.8)) return;
    later(() => {
      plan.reliable = random.below(stream.bytesWritten);
      stream.reset(1, plan.reliable);
    });
  }
}

export function quicPair(random) {
  const network = new Network({ seed: random.uint32(), nullCipher: true });
  const tls = { earlyData: true };
  const [ecn, serverTransport] = [random.chance(0.5), someTransport(random)];
  let serverHost = network.addServer({ tls, ecn, transport: serverTransport });
  const clientHost = network.addClient({ tls, ecn, transport: someTransport(random) });
  const saved = {};
  if (random.chance(0.5)) {
    const first = clientHost.connect(serverHost);
    first.handler = {
      onSession: (session) => Object.assign(saved, { tls: { session } }),
      onToken: (token) => Object.assign(saved, { token }),
    };
    network.run(200);
    first.close(0);
    network.run(200);
    // Another server resumes the session, but refuses its early data.
    if (random.chance(0.5)) serverHost = network.addServer({ tls, ecn, transport: someTransport(random) });
  }

  for (const link of [network.toServer, network.toClient]) {
    const rate = () => random.pick([0, 0, 0.02, 0.2]);
    link.set({
      loss: rate(),
      reordering: rate(),
      duplication: rate(),
      delay: random.pick([0.1, 10, 150]),
      jitter: random.pick([0, 20]),
    });
    link.set({ reorderDelay: random.pick([5, 300]), mtu: random.pick([1200, 1350, 1472]) });
    if (random.chance(0.5))
      link.set({ bandwidth: random.pick([1e6, 2e7]), queue: random.pick([3000, 60_000]), markAbove: 9000 });
  }
  const plans = new Map();
  const client = clientHost.connect(serverHost, saved);
  const ends = [new Application(random, network, client, plans)];
  serverHost.onConnection = (connection) => {
    // A copy of the first Initial can start a second connection, which gets nowhere.
    if (ends.length === 1) ends.push(new Application(random, network, connection, plans));
  };
  const mishaps = [
    () => clientHost.rebind(),
    () => clientHost.rebind(network.newAddress()),
    () => client.migrate(clientHost.addSocket()),
    () => random.pick(ends).connection.updateKeys(),
    () => network.blackout(random.below(4000)),
    () => network.set({ mtu: random.pick([1200, 1300, 1472]) }),
    () => times(50, () => random.pick(ends).connection.sendDatagram(Buffer.alloc(random.below(1500)))),
  ];
  const hasClosed = () => ends.some(({ connection }) => connection.closeReason);
  network.runUntil(() => hasClosed() || ends[1]?.connection.handshakeComplete, PATIENCE);
  times(random.below(8), () => network.after(random.below(3000), random.pick(mishaps)));
  network.runUntil(() => hasClosed() || ends.every((end) => end.isDone), PATIENCE);
  const outcomes = ends.map(({ connection }) => endOf(connection));
  // Losses can hold a Retry token up until it has expired.
  if (client.closeReason?.code === 0x0b) return 'INVALID_TOKEN';
  assert.deepEqual(outcomes, ['open', 'open']);
  for (const { flow, gaps, memory } of ends.map(({ connection }) => connection.streams)) {
    assert.deepEqual([flow.retained, gaps, memory.lent, memory.held], [0, 0, 0, 0], 'all is accounted for');
  }
  return `${client.version} ${client.tls.resumed} ${client.tls.earlyDataAccepted} ${client.stats().retried}`;
}
