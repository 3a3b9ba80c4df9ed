// A stream that is being read makes progress whatever the others do, and memory stays bounded all the while.
import t from 'tap';
import { connectPair, Network } from '../../support/network.js';
import { receivePattern, sendPattern } from '../../support/transfer.js';

const KIB = 1024;
const MIB = 1024 * KIB;
const sum = (streams) => streams.reduce((total, stream) => total + stream.bytesReceived - stream.bytesRead, 0);

/** Opens `count` endless streams from `sender`, and returns the list that the receiver's ends are put in. */
function flood(sender, receiver, count, bidirectional = false) {
  const streams = [];
  receiver.handler = { onStream: (stream) => streams.push(stream) };
  for (let i = 0; i < count; i++) sendPattern(sender.openStream(bidirectional), Number.POSITIVE_INFINITY);
  return streams;
}

for (const role of ['server', 'client']) {
  t.test(`a ${role} reads the last of 100 streams while 99 are unread`, async (t) => {
    const transport = { maxConnectionWindow: 2 * MIB };
    const pair = connectPair({ nullCipher: true, transport });
    const streams = flood(pair[role === 'server' ? 'client' : 'server'], pair[role], 100);
    pair.network.run(2000);
    const held = sum(streams);
    t.equal(held, 100 * 128 * KIB + MIB, 'each has its guaranteed window, and half of the pool is lent');
    const progress = receivePattern(streams[99]);
    streams[99].handler.onReadable();
    pair.network.runUntil(() => progress.received > 2 * MIB, 1000);
    t.ok(sum(streams) <= held);
  });
}

t.test('streams that were fast and then pause leave a part of the pool to the next', async (t) => {
  const transport = { maxConnectionWindow: MIB, initialStreamWindow: 64 * KIB };
  const { network, client, server } = connectPair({ nullCipher: true, transport });
  const streams = flood(client, server, 6);
  network.run(500);
  for (const stream of streams) {
    const progress = receivePattern(stream);
    stream.handler.onReadable();
    network.runUntil(() => progress.received > MIB);
    stream.handler = undefined;
    network.run(500);
  }
  const borrowed = streams.map((stream) => sum([stream]) - 64 * KIB);
  t.ok(borrowed[0] > 256 * KIB && borrowed[1] > 64 * KIB && borrowed[2] > 0, `${borrowed}`);
  t.ok(sum(streams) <= 6 * 64 * KIB + MIB);
});

t.test('one unread stream still takes all of initialStreamWindow', async (t) => {
  const { network, client, server } = connectPair({ nullCipher: true });
  const streams = flood(client, server, 1);
  network.run(1000);
  t.equal(sum(streams), 512 * KIB);
});

t.test('an initialStreamWindow that is given is guaranteed to each stream of the peer', async (t) => {
  const { client } = connectPair({ transport: { initialStreamWindow: 700 * KIB } });
  t.equal(client.openStream(false).sendCredit, 700 * KIB);
});

t.test('past maxUnreadBytes, the connections that hold the most are closed', async (t) => {
  const network = new Network({ nullCipher: true });
  const host = network.addServer({ transport: { maxUnreadBytes: MIB, initialStreamWindow: 64 * KIB } });
  const [modest, greedy] = [1, 20].map((count, index) => {
    const client = network.addClient().connect(host);
    network.runUntil(() => host.connections[index]?.handshakeComplete);
    const streams = flood(client, host.connections[index], count);
    network.run(1000);
    return { client, streams };
  });
  t.match(greedy.client.closeReason, { kind: 'transport', remote: true, reason: /maxUnreadBytes/ });
  t.equal(sum(greedy.streams), 0, 'and their data is freed');
  t.same([modest.client.closeReason, sum(modest.streams)], [undefined, 64 * KIB]);
  t.equal(host.endpoint.unreadData.total, host.connections[0].unreadBytes);
});

t.test('from half of maxUnreadBytes on, windows stay small, so that readers are not closed', async (t) => {
  const { network, client, server } = connectPair({ nullCipher: true, transport: { maxUnreadBytes: 1000 * KIB } });
  flood(client, server, 1);
  network.run(1000);
  const later = flood(client, server, 3);
  network.run(1000);
  t.same([server.closeReason, sum(later)], [undefined, 3 * 128 * KIB]);
});

t.test('the full packets of one turn reach a reader as one chunk', async (t) => {
  const { network, client, server, serverHost } = connectPair({ nullCipher: true });
  const lengths = [];
  const onReadable = (stream) => {
    for (let chunk = stream.read(); chunk !== null; chunk = stream.read()) lengths.push(chunk.length);
  };
  server.handler = { onStream: (stream) => Object.assign(stream, { handler: { onReadable } }) };
  serverHost.busySlice = 10;
  sendPattern(client.openStream(false), 2 * MIB);
  network.runUntil(() => lengths.reduce((total, length) => total + length, 0) === 2 * MIB);
  t.ok(lengths.length < 70, `${lengths.length} chunks for about 1,500 packets`);
  t.equal(Math.max(...lengths), 64 * KIB);
});
