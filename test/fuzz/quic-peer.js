// A hostile peer against one endpoint.
import assert from 'node:assert/strict';
import { testClientTls, testServerTls } from '../support/host.js';
import { Network } from '../support/network.js';
import { LAYOUTS, writeFrame } from '../support/scripted-peer/frames.js';
import {
  ackOf,
  concat,
  DEFAULT_PARAMETERS,
  ROLES,
  ScriptedPeer,
  V1,
  V2,
  writeParameters,
  writeRetry,
  writeVersionNegotiation,
} from '../support/scripted-peer/index.js';
import { endOf, integer, mutate, sometimesMutate, times } from './mutate.js';

/** A well-formed frame of any type, which may well break a rule. */
export function anyFrame(random) {
  const type = random.pick([...Object.keys(LAYOUTS), 'STREAM', 'ACK', 'PADDING']);
  if (type === 'ACK')
    return ackOf(
      times(5, () => random.below(12)),
      { delay: integer(random, 9000) },
    );
  const names = ['id', 'code', 'finalSize', 'reliableSize', 'offset', 'max', 'sequence', 'retirePriorTo', 'frameType'];
  const numbers = Object.fromEntries(names.map((name) => [name, integer(random, 12)]));
  const blobs = { data: random.bytes(8), token: random.bytes(16), connectionId: random.bytes(8) };
  return { type, ...numbers, ...blobs, fin: random.chance(0.3) };
}

/** Nothing of a connection may outlive it. */
function assertForgotten({ endpoint, network }) {
  endpoint.closeAll(0);
  network.run(11_000);
  const { routes, connections, counters } = endpoint;
  const left = [routes.issued.size, routes.initial.size, routes.resets.size, connections.size];
  assert.deepEqual([...left, counters.connections, counters.handshakes], [0, 0, 0, 0, 0, 0]);
}

/** Plays mostly by the rules, so that the connection lives long enough to get into odd states. */
class Player {
  #sequence = 0;
  #spareIds = [];
  #own = [];

  constructor(random, peer) {
    this.random = random;
    this.peer = peer;
  }

  step() {
    const { random, peer } = this;
    const moves = [
      this.#frames,
      this.#frames,
      this.#frames,
      this.#application,
      this.#application,
      this.#acknowledge,
      this.#acknowledge,
      this.#wait,
      this.#paths,
    ];
    random.pick(moves).call(this, random, peer);
  }

  #send(...frames) {
    const { random, peer } = this;
    const payload = sometimesMutate(random, concat(...frames.map(writeFrame)), 0.01);
    const type = peer.role === 'server' && !peer.connection.handshakeComplete ? '0rtt' : '1rtt';
    const packet = peer.packet({ type, size: random.pick([0, 0, 1200]) }, payload);
    const options = { from: peer.address, to: peer.packets.at(-1).from, ecn: random.below(4) };
    // A late packet, or a lost one.
    if (random.chance(0.2))
      peer.network.after(random.below(200), () => peer.network.inject({ ...options, bytes: packet }));
    else if (random.chance(0.95)) peer.sendDatagram(packet, options);
  }

  #frames(random) {
    this.#send(...times(1 + random.below(3), () => (random.chance(0.01) ? anyFrame(random) : this.#lawfulFrame())));
  }

  /** Each stream has one length and one error code, so that its frames agree. */
  #lawfulFrame() {
    const { random, peer } = this;
    const opened = (direction) => peer.streamId('peer', direction, random.below(4));
    const own = this.#own.map((stream) => stream.id);
    const id = random.pick([opened('bidi'), opened('uni'), ...own.filter((each) => each % 4 < 2)]);
    const sendingId = random.pick([opened('bidi'), ...own]);
    const finalSize = (id * 37) % 200;
    const offset = random.pick([0, random.below(finalSize)]);
    const length = random.pick([finalSize - offset, random.below(finalSize - offset)]);
    const data = { type: 'STREAM', id, offset, data: Buffer.alloc(length), fin: offset + length === finalSize };
    const max = integer(random, 50_000);
    return random.pick([
      ...times(4, () => data),
      { type: 'RESET_STREAM', id, finalSize },
      { type: 'RESET_STREAM_AT', id, finalSize, reliableSize: offset },
      { type: 'STOP_SENDING', id: sendingId, code: max },
      { type: 'MAX_STREAM_DATA', id: sendingId, max },
      { type: 'MAX_DATA', max },
      { type: random.pick(['MAX_STREAMS_BIDI', 'MAX_STREAMS_UNI']), max: random.below(20) },
      { type: 'STREAM_DATA_BLOCKED', id, max },
      { type: 'DATAGRAM', data: 'x' },
      { type: 'PATH_CHALLENGE' },
    ]);
  }

  #application(random, peer) {
    const { connection } = peer;
    if (random.chance(0.3)) this.#own.push(...[peer.openStream(random.chance(0.5))].filter(Boolean));
    const stream = random.pick([...this.#own, ...peer.streams.values()]);
    const write = () => stream?.write(Buffer.alloc(random.below(random.pick([100, 5000, 100_000]))));
    random.pick([
      write,
      write,
      () => stream?.read(1 + random.below(300)),
      () => stream?.end(),
      () => stream?.reset(1, random.below(200)),
      () => stream?.setReliableSize(random.below(200)),
      () => stream?.stopSending(1),
      () => stream?.setPriority({ urgency: random.below(8), incremental: random.chance(0.5), order: random.below(3) }),
      () => connection.sendDatagram(Buffer.alloc(random.below(connection.maxDatagramSize + 1))),
      () => random.chance(0.3) && connection.updateKeys(),
      () => random.chance(0.3) && connection.migrate(peer.host.addSocket()),
    ])();
  }

  #acknowledge(random, peer) {
    const numbers = peer.packets
      .filter((packet) => packet.type === '1rtt' && packet.frames && random.chance(0.7))
      .map((packet) => packet.number);
    if (numbers.length === 0 || !peer.connection.handshakeComplete) return;
    peer.generation = Math.max(peer.generation, peer.packets.at(-1).generation ?? 0);
    const ecn = random.chance(0.5) ? times(3, () => integer(random, 3)) : undefined;
    this.#send(ackOf(numbers.slice(-60), { delay: integer(random, 5000), ecn }));
  }

  #wait(random, peer) {
    peer.wait(random.pick([1, 20, 100, 1500]) * random.float());
  }

  #paths(random, peer) {
    if (!peer.connection.handshakeComplete) return;
    this.#spareIds.push(...peer.take('NEW_CONNECTION_ID'));
    const changeId = () => {
      const next = this.#spareIds.pop();
      if (next === undefined || next.sequence <= (this.inUse ?? 0)) return;
      peer.theirId = next.connectionId;
      this.#send({ type: 'RETIRE_CONNECTION_ID', sequence: this.inUse ?? 0 });
      this.inUse = next.sequence;
    };
    const move = () => {
      if (peer.role === 'server')
        peer.address = peer.newAddress(random.chance(0.5) ? { ...peer.address, port: random.below(4) } : undefined);
    };
    random.pick([
      changeId,
      move,
      () =>
        peer.id.length > 0 &&
        this.#send(peer.newConnectionId(++this.#sequence, Math.max(0, this.#sequence - random.below(4)))),
      () => peer.take('PATH_CHALLENGE').map(({ data }) => this.#send({ type: 'PATH_RESPONSE', data })),
    ])();
  }
}

/** Valid frames, and a few others, inside a live connection. */
export function quicFrames(random) {
  const role = random.pick(ROLES);
  const early = random.chance(0.3);
  const limits = () => ({
    ...DEFAULT_PARAMETERS,
    ...Object.fromEntries(
      Object.keys(DEFAULT_PARAMETERS)
        .filter((name) => name.startsWith('initial') && random.chance(0.4))
        .map((name) => [name, random.pick([0, 2, 3000])]),
    ),
    reset_stream_at: random.chance(0.8) ? [] : undefined,
  });
  const parameters = limits();
  const accepted = random.chance(0.5);
  const peer = new ScriptedPeer(role, {
    parameters,
    idLength: random.pick([0, 8, 8, 8]),
    tls: early ? { earlyData: true, remembered: writeParameters(accepted ? parameters : limits()) } : {},
    endpoint: { ecn: true },
    transport: {
      congestionControl: random.pick(['cubic', 'newreno', 'bbr']),
      maxUdpPayloadSize: random.pick([1200, 1452]),
      initialStreamWindow: 200,
      keepAlive: random.chance(0.2),
    },
  });
  const player = new Player(random, peer);
  peer.sendHello({ early });
  if (early) times(random.below(20), () => player.step());
  peer.finishHandshake({ early: early && accepted });
  for (let i = 0; i < 150 && peer.connection.closeReason === undefined; i++) {
    player.step();
    const { congestionWindow, bytesInFlight, smoothedRtt } = peer.connection.stats();
    assert.ok(congestionWindow >= 2400 && congestionWindow < 1e9 && bytesInFlight >= 0 && smoothedRtt >= 0);
  }
  const outcome = endOf(peer.connection);
  assert.ok(peer.packets.every((packet) => packet.datagram.length <= 1452));
  assertForgotten(peer.host);
  return outcome;
}

/** Damaged datagrams, and authentic packets with damaged contents, against a handshake with real TLS. */
export function quicDatagrams(random) {
  const network = new Network({ seed: random.uint32(), delay: 0 });
  const hello = new ScriptedPeer('client', { network, connect: { tls: testClientTls(network) } });
  const [clientHello] = hello.take('CRYPTO');
  const role = random.pick(ROLES);
  const transport = { retry: random.pick(['always', 'never', 'never']) };
  const peer =
    role === 'client'
      ? hello
      : new ScriptedPeer(role, { network, transport, endpoint: { tls: testServerTls(network) } });
  if (role === 'server') peer.id = hello.theirId;
  const ids = () => ({ dcid: peer.theirId, scid: peer.originalId, version: random.pick([V1, V1, V1, V2]) });
  const payload = () =>
    concat(
      ...times(1 + random.below(2), () =>
        writeFrame(random.pick([clientHello, clientHello, ackOf([0]), anyFrame(random)])),
      ),
    );
  const packets = [
    () => peer.packet({ type: 'initial', version: ids().version }, sometimesMutate(random, payload(), 0.7)),
    () => peer.packet({ type: 'initial' }, mutate(random, writeFrame(clientHello))),
    () => peer.packet({ type: random.pick(['0rtt', 'handshake', '1rtt']) }, payload()),
    () =>
      writeRetry(
        { ...ids(), scid: random.bytes(random.below(21)), token: random.bytes(random.below(1100)) },
        peer.originalId,
      ),
    () => writeVersionNegotiation({ ...ids(), versions: [random.pick([V1, V2, 7])] }),
  ];
  for (let i = 0; i < 8; i++) {
    const datagram = concat(...times(1 + random.below(2), () => random.pick(packets)()));
    peer.sendDatagram(sometimesMutate(random, datagram, 0.3));
    const retry = peer.packets.findLast((packet) => packet.type === 'retry');
    if (retry) peer.followRetry({ ...retry, token: sometimesMutate(random, retry.token, 0.2) });
    peer.wait(random.pick([0, 0, 400]));
  }
  const [outcome = 'open'] =
    role === 'client' ? [endOf(peer.connection)] : peer.host.failures.map((closeReason) => endOf({ closeReason }));
  assertForgotten(peer.host);
  return outcome.slice(0, 50);
}
