// What the core does about its host: a busy event loop, a caller that is about to block it, and a narrow interface.
import t from 'tap';
import { Lag } from '../../../dist/quic/endpoint/lag.js';
import { shareLink } from '../../support/bottleneck.js';
import { connectPair } from '../../support/network.js';

t.test('one late turn is no lag, and lag is forgotten', async (t) => {
  const lag = new Lag();
  lag.onLateTurn(80, 100);
  t.equal(lag.at(100), 0);
  lag.onLateTurn(30, 130);
  lag.onLateTurn(1, 131);
  t.same([lag.at(131), lag.at(1101)], [30, 0]);
});

t.test('a sender with turns of 20 ms keeps most of its rate, and loses no more', async (t) => {
  const link = { bandwidth: 20e6, rtt: 100, queue: 62_500, from: 2000, to: 5000 };
  for (const congestionControl of ['cubic', 'bbr']) {
    const [idle, busy] = [0, 20].map((busySlice) => shareLink({ ...link, flows: [{ congestionControl }], busySlice }));
    t.ok(busy.shares[0] > 0.7 * idle.shares[0], `${congestionControl}: ${busy.shares} beside ${idle.shares}`);
    t.ok(busy.loss < 2 * idle.loss, `${congestionControl}: a loss of ${busy.loss} beside ${idle.loss}`);
  }
});

t.test('flush sends at once, but many flushes in one turn share packets', async (t) => {
  let sent = 0;
  const sink = { holdsBytes: false, send: () => sent++ };
  const { network, client } = connectPair({ client: { sendNow: (send) => send(sink) } });
  network.run(1000);
  const stream = client.openStream(false);
  const counts = Array.from({ length: 100 }, () => {
    stream.write(Buffer.alloc(10));
    client.flush();
    return sent;
  });
  t.same([counts[0], counts[16], counts[99]], [1, 17, 17]);

  network.run(1000);
  for (let i = 0; i < 32; i++) client.openStream(false).write(Buffer.alloc(10));
  client.flush();
  t.equal(sent, 17, 'as do many streams');
});

t.test('RFC 9001 §5.4 expected datagrams of two connections are unmasked with their own keys', async (t) => {
  const { network, client, clientHost, serverHost } = connectPair();
  const second = clientHost.connect(serverHost);
  network.run(1000);
  const caught = [];
  network.toServer.filter = ({ bytes }) => caught.push(bytes) && false;
  for (const connection of [client, second, client]) {
    connection.openStream(false).write(Buffer.alloc(3000));
    network.run(0);
  }
  const { endpoint, address, connections } = serverHost;
  const received = () => connections.reduce((sum, each) => sum + each.stats().packetsReceived, 0);
  const before = received();
  const datagrams = caught.toSpliced(2, 0, Buffer.of(0x40));
  endpoint.expect(datagrams);
  for (const datagram of datagrams) endpoint.receive(datagram, clientHost.address, address, network.now);
  t.same([received() - before, endpoint.counters.drops.undecryptable], [9, 0]);
});

t.test('RFC 9000 §14 path MTU discovery stays within what the host sends in one piece', async (t) => {
  const capped = connectPair({ client: { maxPayloadSize: () => 1392 } });
  let largest = 0;
  capped.network.toServer.filter = ({ bytes }) => {
    largest = Math.max(largest, bytes.length);
  };
  capped.network.run(1000);
  t.same([capped.client.stats().pathMtu, largest <= 1392], [1392, true], "the interface's MTU");

  const { network, client, clientHost } = connectPair();
  const { mtu } = client.capacity;
  network.run(1000);
  t.equal(mtu.size, 1452);
  Object.assign(mtu, { size: 1200 });
  clientHost.sink.fragments = (send) => {
    const before = network.toServer.bytes;
    send();
    return network.toServer.bytes - before > 1330;
  };
  client.openStream(false).end();
  network.run(1000);
  t.ok(mtu.size > 1310 && mtu.size <= 1330, `a probe that arrives in fragments counts as lost: ${mtu.size}`);
});
