// Two real endpoints, with TLS, on the test network.
import t from 'tap';
import { connectPair, Network } from '../support/network.js';
import { SeededRandom } from '../support/random.js';
import { receivePattern, sendPattern, startTransfer, transfer } from '../support/transfer.js';

const MB = 1_000_000;
const CONTROLLERS = ['cubic', 'newreno', 'bbr'];
/** The full run is `QUILLON_SEEDS=200`. */
const SEEDS = Number(process.env.QUILLON_SEEDS ?? 2);
const seeds = (count) => Array.from({ length: count }, (_, i) => i + 1);

t.setTimeout(120_000 + 5000 * SEEDS);

t.test('10 MB arrive intact at 10% loss with reordering', async (t) => {
  for (const seed of seeds(SEEDS)) {
    const transport = { congestionControl: CONTROLLERS[seed % 3] };
    const conditions = { loss: 0.1, reordering: 0.1, duplication: 0.02, jitter: 3 };
    const { network, client, server } = connectPair({ seed, transport, nullCipher: true, ...conditions });
    const [sender, receiver] = seed % 2 ? [client, server] : [server, client];
    t.equal(transfer(network, sender, receiver, 10 * MB, 3_600_000), 10 * MB, `seed ${seed}`);
  }
});

t.test('a seed replays exactly', async (t) => {
  const run = (seed) => {
    const { network, client, server } = connectPair({ seed, loss: 0.1, jitter: 5 });
    transfer(network, client, server, 50_000);
    return [network.now, client.stats()];
  };
  t.same(run(7), run(7));
  t.notSame(run(7), run(8));
});

t.test('handshakes finish at 30% loss', async (t) => {
  for (const seed of seeds(20)) {
    const groups = seed % 3 ? ['X25519'] : ['X25519MLKEM768'];
    const transport = { retry: seed % 5 ? 'never' : 'always' };
    const options = { seed, loss: 0.3, delay: 25, transport, client: { tls: { groups } }, server: { tls: { groups } } };
    t.doesNotThrow(() => connectPair(options), `seed ${seed}`);
  }
});

t.test('a transfer survives a 5 s blackout', async (t) => {
  for (const congestionControl of CONTROLLERS) {
    const options = { transport: { congestionControl }, nullCipher: true, bandwidth: 10e6, queue: 50_000 };
    const { network, client, server } = connectPair(options);
    network.after(300, () => network.blackout(5000));
    t.equal(transfer(network, server, client, MB, 15_000), MB, congestionControl);
    t.ok(network.now > 5300);
  }
});

t.test('streams in both directions, through small windows, loss and corruption', async (t) => {
  const transport = { initialStreamWindow: 2000, maxConnectionWindow: 9000, maxBidirectionalStreams: 4 };
  const { network, client, server } = connectPair({ transport, loss: 0.05, corruption: 0.05, reordering: 0.2 });
  const sizes = seeds(40).map((i) => (i - 1) ** 2 * 7);
  const progress = [];
  const exchange = (stream) => {
    progress.push(receivePattern(stream));
    sendPattern(stream, sizes[stream.id / 4]);
  };
  let opened = 0;
  const onStreamCredit = () => {
    for (; opened < sizes.length; opened++) {
      const stream = client.openStream(true);
      if (stream === null) return;
      exchange(stream);
    }
  };
  server.handler = { onStream: exchange };
  client.handler = { onStreamCredit };
  onStreamCredit();
  network.runUntil(() => progress.length === 80 && progress.every(({ done }) => done));
  const byValue = (a, b) => a - b;
  t.same(progress.map(({ received }) => received).sort(byValue), [...sizes, ...sizes].sort(byValue));
});

t.test('a transfer goes on through key updates, rebinding and migration, under loss', async (t) => {
  for (const seed of seeds(SEEDS)) {
    const options = { seed, loss: 0.03, reordering: 0.05, bandwidth: 4e6, queue: 30_000, nullCipher: true };
    const { network, client, server, clientHost } = connectPair(options);
    const progress = [startTransfer(client, server, MB), startTransfer(server, client, MB)];
    network.after(200, () => client.updateKeys());
    network.after(400, () => clientHost.rebind());
    network.after(700, () => clientHost.rebind(network.newAddress()));
    network.after(900, () => server.updateKeys());
    const local = clientHost.addSocket();
    network.after(1500, () => client.migrate(local));
    network.runUntil(() => progress.every(({ done }) => done));
    t.same([server.remote, server.stats().keyUpdates], [local, 2], `seed ${seed}`);
  }
});

t.test('a quiet client is found again after its NAT rebinds', async (t) => {
  const { network, client, server, clientHost } = connectPair();
  network.run(1000);
  for (let i = 0; i < 12; i++) {
    const address = clientHost.rebind();
    transfer(network, client, server, 1, 1000);
    transfer(network, server, client, 10_000, 1000);
    t.same(server.remote, address);
  }
});

t.test('a client that rebinds before HANDSHAKE_DONE has arrived is found again', async (t) => {
  const { network, client, server, clientHost } = connectPair();
  network.toServer.downUntil = network.now + 30;
  clientHost.rebind();
  t.equal(transfer(network, client, server, 50_000, 2000), 50_000);
});

t.test('a client moves to the preferred address', async (t) => {
  const network = new Network();
  const ipv4 = network.newAddress();
  const host = network.addServer({ server: { preferredAddress: { ipv4 } } });
  host.addSocket(ipv4);
  const client = network.addClient().connect(host);
  network.run(500);
  network.unbind(host.address);
  t.equal(transfer(network, host.connections[0], client, 100_000), 100_000);
  t.same([client.remote, host.connections[0].local], [ipv4, ipv4]);
});

t.test('connection ids rotate on a long transfer', async (t) => {
  const { network, client, server } = connectPair({ nullCipher: true, transport: { maxUdpPayloadSize: 1200 } });
  const ids = new Set();
  network.run(100);
  network.toServer.filter = ({ bytes }) => ids.add(bytes.toString('hex', 1, 9));
  transfer(network, client, server, 12 * MB);
  t.equal(ids.size, 2);
});

t.test('path MTU discovery finds the limit, and notices when it falls', async (t) => {
  for (const mtu of [1200, 1232, 1350, 1472]) {
    const { network, client, server } = connectPair({ mtu, nullCipher: true, bandwidth: 10e6 });
    transfer(network, server, client, 2 * MB);
    const { pathMtu } = server.stats();
    t.ok(pathMtu <= mtu && pathMtu >= Math.min(mtu - 16, 1452), `${pathMtu} of ${mtu}`);
  }
  const { network, client, server } = connectPair({ nullCipher: true, bandwidth: 10e6 });
  network.after(300, () => network.set({ mtu: 1280 }));
  t.equal(transfer(network, server, client, 2 * MB, 10_000), 2 * MB, 'a black hole');
  t.ok(server.stats().pathMtu <= 1280);
});

t.test('windows tune themselves to a long, fast path', async (t) => {
  const timeWith = (transport) => {
    const { network, client, server } = connectPair({ delay: 50, nullCipher: true, transport });
    transfer(network, server, client, 3 * MB);
    return network.now;
  };
  const initial = { initialStreamWindow: 32_000, initialConnectionWindow: 48_000 };
  t.ok(timeWith(initial) < 2000);
  t.ok(timeWith({ ...initial, maxStreamWindow: 32_000 }) > 9000, 'up to their maximum');
});

t.test('ECN marks slow a sender down without loss', async (t) => {
  for (const congestionControl of CONTROLLERS) {
    const link = { bandwidth: 10e6, markAbove: 10_000, queue: 150_000, nullCipher: true };
    const hosts = { server: { ecn: true }, client: { ecn: true }, transport: { congestionControl } };
    const { network, client, server } = connectPair({ ...link, ...hosts });
    transfer(network, server, client, 2 * MB);
    t.same([network.toClient.dropped, server.stats().smoothedRtt < 40], [0, true], congestionControl);
  }
});

t.test('versions', async (t) => {
  const negotiated = (client, server, retry = 'never') => {
    const options = { client: { transport: { versions: client } }, server: { transport: { versions: server, retry } } };
    const pair = connectPair(options);
    transfer(pair.network, pair.client, pair.server, 5000);
    return [pair.client.version, pair.server.version];
  };
  const [v1, v2] = [1, 0x6b3343cf].map((version) => [version, version]);
  t.same(negotiated([1, 2], [1, 2]), v1);
  t.same(negotiated([2, 1], [1, 2]), v1, "the server's order decides");
  t.same(negotiated([1, 2], [2, 1]), v2, 'compatible negotiation');
  t.same(negotiated([1, 2], [2, 1], 'always'), v2, 'after a Retry');
  t.same(negotiated([1, 2], [2]), v2, 'after Version Negotiation');
  t.same(negotiated([1, 2], [2], 'always'), v2, 'after both');
  t.throws(() => negotiated([1], [2]), /version-negotiation/);
});

t.test('resumption with a token and early data', async (t) => {
  const tls = { earlyData: true };
  const resume = (change) => {
    const saved = {};
    const handler = {
      onToken: (token) => Object.assign(saved, { token }),
      onSession: (session) => Object.assign(saved, { session }),
    };
    const { network, clientHost, serverHost } = connectPair({
      server: { tls, transport: { retry: 'always' } },
      client: { tls },
      onClient: (connection) => Object.assign(connection, { handler }),
    });
    network.run(100);
    const progress = { received: 0 };
    const start = network.now;
    const { token, target = serverHost } = { ...saved, ...change?.(network) };
    target.onConnection = (connection) => {
      connection.handler = { onStream: (stream) => receivePattern(stream, progress) };
    };
    const client = clientHost.connect(target, { token, tls: { session: saved.session } });
    sendPattern(client.openStream(false), 5000);
    network.runUntil(() => progress.done);
    const elapsed = network.now - start;
    network.run(100);
    return { elapsed, early: client.tls.earlyDataAccepted, retried: client.stats().retried };
  };
  t.same(resume(), { elapsed: 10, early: true, retried: false });
  t.same(
    resume(() => ({ token: undefined })),
    { elapsed: 30, early: true, retried: true },
  );
  const lowerLimits = (network) => ({ target: network.addServer({ tls, transport: { initialStreamWindow: 4999 } }) });
  t.has(resume(lowerLimits), { early: false }, 'RFC 9000 §7.4.1 refused where the limits have changed');
});

t.test('RFC 9369 §5 a session is resumed in its own version', async (t) => {
  const saved = {};
  const { network, client, clientHost, serverHost } = connectPair({ server: { transport: { versions: [2, 1] } } });
  client.handler = { onSession: (session) => Object.assign(saved, { session }) };
  network.run(100);
  const resume = (versions) => {
    const again = clientHost.connect(serverHost, { tls: saved, transport: { versions } });
    network.runUntil(() => again.handshakeComplete);
    return [again.version, again.tls.resumed];
  };
  t.same(resume([1, 2]), [0x6b3343cf, true]);
  t.same(resume([1]), [1, false]);
});

t.test('the session ticket comes before the token', async (t) => {
  const { network, client } = connectPair();
  const order = [];
  client.handler = { onSession: () => order.push('session'), onToken: () => order.push('token') };
  network.run(100);
  t.same(order, ['session', 'token']);
});

t.test('a restarted server resets its clients', async (t) => {
  const secrets = [Buffer.alloc(32, 1)];
  const { network, client, serverHost } = connectPair({ server: { secrets } });
  network.run(100);
  serverHost.crash();
  network.addServer({ address: serverHost.address, secrets });
  client.sendDatagram(Buffer.alloc(1));
  t.has(
    network.runUntil(() => client.closeReason, 20),
    { kind: 'stateless-reset' },
  );
});

t.test('random, cut-off and bit-flipped datagrams never throw, and harm no connection', async (t) => {
  const random = new SeededRandom(1);
  const mutations = [
    (bytes) => random.bytes(random.below(bytes.length + 50)),
    (bytes) => Buffer.concat([bytes.subarray(0, 1 + random.below(30)), random.bytes(random.below(1400))]),
    (bytes) => Buffer.from(bytes.subarray(0, random.below(bytes.length))),
    (bytes) => flipBit(bytes, random.below(bytes.length)),
    (bytes) => flipBit(bytes, random.below(30)),
  ];
  function flipBit(bytes, at) {
    const copy = Buffer.from(bytes);
    copy[at] ^= 1 << random.below(8);
    return copy;
  }
  const { network, client, server, serverHost } = connectPair();
  const filter = (datagram) => {
    for (const mutate of mutations) {
      const copy = { ...datagram, bytes: mutate(datagram.bytes) };
      network.after(random.below(20), () => network.inject(copy));
    }
  };
  network.set({ filter });
  const others = seeds(10).map(() => network.addClient().connect(serverHost));
  t.equal(transfer(network, server, client, 200_000), 200_000);
  network.run(2000);
  for (const other of others) t.same([other.handshakeComplete, other.closeReason], [true, undefined]);
});

t.test('what a handler throws reaches the driver, and leaves the endpoint sound', async (t) => {
  const { network, client, server } = connectPair();
  const received = [];
  server.handler = {
    onDatagram([byte]) {
      received.push(byte);
      if (byte === 1) throw new Error('from the handler');
    },
  };
  for (const byte of [1, 2]) client.sendDatagram(Uint8Array.of(byte));
  t.throws(() => network.run(100), /from the handler/);
  network.run(100);
  t.same(received, [1, 2]);
  t.equal(transfer(network, client, server, 5000), 5000);
});
