import { loadCredentials, TrustStore } from '../../dist/crypto/index.js';
import { createEndpoint } from '../../dist/quic/index.js';
import { clientTls, serverTls, TicketKeys } from '../../dist/tls13/index.js';
import { makeCertificate } from './certificate.js';

let identity;

/** One certificate for all servers of a test file, and a store that trusts it. */
function defaultIdentity() {
  if (identity === undefined) {
    const certificate = makeCertificate();
    identity = { credentials: loadCredentials(certificate), trust: new TrustStore(certificate.cert) };
  }
  return identity;
}

function commonTls(network) {
  const { crypto, random, wallClock, alpn } = network;
  return { crypto, random: random.fill, now: wallClock, alpn, groups: ['X25519'] };
}

export function testServerTls(network, overrides) {
  const tickets = new TicketKeys([network.secret]);
  return serverTls({ ...commonTls(network), credentials: defaultIdentity().credentials, tickets, ...overrides });
}

export function testClientTls(network, overrides) {
  return clientTls({ ...commonTls(network), host: 'localhost', trust: defaultIdentity().trust, ...overrides });
}

/** A `QuicEndpoint` on the test network, with the driver that a real socket would have. */
export class Host {
  /** A server's connections, in the order of `onConnection`. */
  connections = [];
  /** A server's `onHandshakeFailure` reasons. */
  failures = [];
  needsPoll = false;
  /** With other work in slices of this many milliseconds, the host reads and sends only between them. */
  busySlice = 0;
  #unread = [];
  #nextTurn = 0;
  #link;
  #tls;
  /** What the peer sees of each socket. */
  #publicAddresses = new Map();
  sink = {
    holdsBytes: false,
    send: (buffer, start, end, remote, local, ecn) => {
      const from = this.#publicAddresses.get(local);
      if (from === undefined) throw new Error(`The endpoint sent from a socket that it does not have: ${local.port}`);
      this.network.send(this.#link, { bytes: Buffer.from(buffer.subarray(start, end)), from, to: remote, ecn });
    },
  };

  /** See `Network.addServer` and `Network.addClient`. */
  constructor(network, isServer, { address, tls, onConnection, server, ...endpointOptions }) {
    this.network = network;
    this.#link = isServer ? network.toClient : network.toServer;
    this.#tls = tls;
    this.onConnection = onConnection;
    this.address = this.addSocket(address);
    this.endpoint = createEndpoint({
      crypto: network.crypto,
      random: network.random.fill,
      now: () => network.now,
      wallClock: network.wallClock,
      wake: () => {
        this.needsPoll = true;
      },
      server: isServer ? this.#serverOptions(server) : undefined,
      ...endpointOptions,
    });
  }

  /** Starts a connection to a server host or an address. Takes `tls` overrides and the rest of `ConnectOptions`. */
  connect(server, { tls, ...options } = {}) {
    return this.endpoint.connect({
      remote: server instanceof Host ? server.address : server,
      local: this.address,
      tls: typeof tls === 'function' ? tls : testClientTls(this.network, { ...this.#tls, ...tls }),
      ...options,
    });
  }

  /** Another socket of this host, for `migrate` or a preferred address. */
  addSocket(local = this.network.newAddress()) {
    this.#bind(local, local);
    return local;
  }

  /** A NAT gives the first socket a new public address, by default another port. The host does not learn of it. */
  rebind(address) {
    const old = this.#publicAddresses.get(this.address);
    const next = address ?? { address: old.address, port: this.network.newAddress().port };
    this.network.unbind(old);
    this.#bind(this.address, next);
    return next;
  }

  /** Vanishes without a word, like a crashed process. */
  crash() {
    for (const address of this.#publicAddresses.values()) this.network.unbind(address);
    this.network.hosts.delete(this);
  }

  /** When the host next runs by itself. */
  get wakeAt() {
    return this.busySlice > 0 ? this.#nextTurn : this.endpoint.deadline + this.network.timerLateness;
  }

  wake() {
    const { now } = this.network;
    this.#nextTurn = now + this.busySlice;
    for (const receive of this.#unread.splice(0)) receive();
    if (this.endpoint.deadline <= now) this.endpoint.onTimeout(now);
    this.needsPoll = true;
    if (this.busySlice > 0) this.poll();
  }

  poll() {
    this.needsPoll = false;
    if (this.endpoint.poll(this.sink, this.network.now)) this.needsPoll = true;
  }

  #bind(local, publicAddress) {
    this.#publicAddresses.set(local, publicAddress);
    this.network.bind(publicAddress, ({ bytes, from, ecn }) => {
      const receive = () => this.endpoint.receive(bytes, from, local, this.network.now, ecn);
      this.needsPoll = true;
      if (this.busySlice > 0) this.#unread.push(receive);
      else receive();
    });
  }

  #serverOptions(overrides) {
    const tls = typeof this.#tls === 'function' ? this.#tls : testServerTls(this.network, this.#tls);
    return {
      tls: () => tls,
      onConnection: (connection) => {
        this.connections.push(connection);
        this.onConnection?.(connection);
      },
      onHandshakeFailure: (reason) => this.failures.push(reason),
      ...overrides,
    };
  }
}
