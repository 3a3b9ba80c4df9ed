// Endpoints on a virtual clock, joined by a seeded, imperfect network. Start with `connectPair`.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { getCryptoProvider } from '../../dist/crypto/index.js';
import { Host } from './host.js';
import { Link } from './link.js';
import { withNullCipher } from './null-cipher.js';
import { SeededRandom } from './random.js';

const WALL_CLOCK_START = Date.UTC(2030, 0, 1);
const DEFAULT_LIMIT = 120_000;
/** More steps than this at one instant mean that an endpoint is spinning. */
const MAX_STEPS_PER_INSTANT = 100_000;

const keyOf = ({ address, port }) => `${address}:${port}`;

export class Network {
  now = 0;
  hosts = new Set();
  /** How late the endpoints' timers fire, in milliseconds. */
  timerLateness = 0;
  wallClock = () => WALL_CLOCK_START + Math.floor(this.now);
  #sockets = new Map();
  /** `{ time, action }`, sorted from `#nextEvent` on. */
  #events = [];
  #nextEvent = 0;
  #addresses = 0;
  #stepsAtNow = 0;

  /**
   * `conditions` are fields of `Link`, for both directions; `toServer` and `toClient` are the two links.
   * `nullCipher` makes bulk transfers several times cheaper, but cannot notice `corruption`.
   */
  constructor({ seed = 1, alpn = ['test'], crypto = getCryptoProvider(), nullCipher = false, ...conditions } = {}) {
    this.alpn = alpn;
    this.crypto = nullCipher ? withNullCipher(crypto) : crypto;
    this.random = new SeededRandom(seed);
    this.secret = this.random.bytes(32);
    this.toServer = new Link(new SeededRandom(this.random.uint32()));
    this.toClient = new Link(new SeededRandom(this.random.uint32()));
    this.set(conditions);
  }

  set(conditions) {
    this.toServer.set(conditions);
    this.toClient.set(conditions);
  }

  /** Drops all that is sent from now on, for `duration` milliseconds. */
  blackout(duration) {
    this.set({ downUntil: this.now + duration });
  }

  /**
   * Takes `address`, `tls` (overrides of the TLS configuration, or a factory), `onConnection`, `server` (overrides of
   * `ServerOptions`) and any of `EndpointOptions`, such as `transport`.
   */
  addServer(options = {}) {
    return this.#addHost(true, options);
  }

  /** Takes `address`, `tls` and any of `EndpointOptions`. */
  addClient(options = {}) {
    return this.#addHost(false, options);
  }

  newAddress() {
    const n = ++this.#addresses;
    return { address: `10.${(n >> 16) & 255}.${(n >> 8) & 255}.${n & 255}`, port: 10_000 + (n % 50_000) };
  }

  /** A bare socket: `receive` gets each `{ bytes, from, to, ecn }`. */
  bind(address, receive) {
    this.#sockets.set(keyOf(address), receive);
  }

  unbind(address) {
    this.#sockets.delete(keyOf(address));
  }

  /** Sends `{ bytes, from, to, ecn }` over `toServer` or `toClient`. */
  send(link, datagram) {
    link.carry(datagram, this.now, this.#deliverAt);
  }

  /** Hands a datagram to its socket at once, past both links. */
  inject(datagram) {
    this.#sockets.get(keyOf(datagram.to))?.(datagram);
  }

  /** Like `setTimeout`, on the virtual clock. Returns a function that cancels it. */
  after(delay, action) {
    const event = this.#schedule(this.now + delay, action);
    return () => {
      event.action = undefined;
    };
  }

  /** A promise for `runAsync` and `until`. */
  sleep(delay) {
    return new Promise((resolve) => this.after(delay, resolve));
  }

  /** Lets `duration` milliseconds pass. With 0, the endpoints just send what is ready. */
  run(duration = 0) {
    const end = this.now + duration;
    while (this.#step(end));
  }

  /** Runs until `condition()` holds, and returns its value. Throws if it does not within `limit` milliseconds. */
  runUntil(condition, limit = DEFAULT_LIMIT) {
    const end = this.now + limit;
    for (;;) {
      const value = condition();
      if (value) return value;
      if (!this.#step(end)) throw new Error(`Not true after ${limit} ms: ${condition}`);
    }
  }

  /** Like `run`, but promises and `process.nextTick` settle before each step. */
  async runAsync(duration = 0) {
    const end = this.now + duration;
    do await nextTurn();
    while (this.#step(end));
  }

  /** Like `runUntil`, but as `runAsync` runs. Also takes a promise, and settles as that does. */
  async until(goal, limit = DEFAULT_LIMIT) {
    if (typeof goal !== 'function') {
      let settled = false;
      const onSettled = () => {
        settled = true;
      };
      goal.then(onSettled, onSettled);
      await this.until(() => settled, limit);
      return goal;
    }
    const end = this.now + limit;
    for (;;) {
      await nextTurn();
      const value = goal();
      if (value) return value;
      if (!this.#step(end)) throw new Error(`Not true after ${limit} ms: ${goal}`);
    }
  }

  #addHost(isServer, options) {
    const host = new Host(this, isServer, options);
    this.hosts.add(host);
    return host;
  }

  #deliverAt = (time, datagram) => this.#schedule(time, () => this.inject(datagram));

  #schedule(time, action) {
    const events = this.#events;
    const event = { time, action };
    let low = this.#nextEvent;
    for (let high = events.length; low < high; ) {
      const middle = (low + high) >> 1;
      if (events[middle].time <= time) low = middle + 1;
      else high = middle;
    }
    events.splice(low, 0, event);
    return event;
  }

  /** Either polls the hosts that have work, or moves on to the next instant. Returns false once `end` is reached. */
  #step(end) {
    if (++this.#stepsAtNow > MAX_STEPS_PER_INSTANT) throw new Error(`The network makes no progress at ${this.now} ms`);
    let polled = false;
    let next = this.#events[this.#nextEvent]?.time ?? Number.POSITIVE_INFINITY;
    for (const host of this.hosts) {
      if (host.needsPoll && host.busySlice === 0) {
        host.poll();
        polled = true;
      }
      next = Math.min(next, host.wakeAt);
    }
    if (polled) return true;
    const time = Math.max(this.now, Math.min(next, end));
    if (time > this.now || next > end) this.#stepsAtNow = 0;
    this.now = time;
    if (next > end) return false;
    this.#fireEvents();
    for (const host of this.hosts) if (host.wakeAt <= time) host.wake();
    return true;
  }

  #fireEvents() {
    const events = this.#events;
    while (events[this.#nextEvent]?.time <= this.now) events[this.#nextEvent++].action?.();
    if (this.#nextEvent < 256) return;
    events.splice(0, this.#nextEvent);
    this.#nextEvent = 0;
  }
}

/**
 * A client and a server `QuicConnection`, both with a complete handshake. Takes the options of `Network`, and:
 * `transport` for both ends; `server` and `client`, as for `addServer` and `addClient`; and `onServer` and `onClient`,
 * which get each connection in time to set its handler.
 */
export function connectPair({ transport, server = {}, client = {}, onServer, onClient, ...options } = {}) {
  const network = new Network(options);
  const both = (host) => ({ ...host, transport: { ...transport, ...host.transport } });
  const serverHost = network.addServer({ onConnection: onServer, ...both(server) });
  const clientHost = network.addClient(both(client));
  const connection = clientHost.connect(serverHost);
  onClient?.(connection);
  network.runUntil(() => {
    const failure = connection.closeReason;
    if (failure && !connection.handshakeComplete) {
      throw new Error(`The handshake failed: ${failure.kind} ${failure.code} ${failure.reason}`, failure);
    }
    return connection.handshakeComplete && serverHost.connections[0]?.handshakeComplete;
  });
  return { network, client: connection, server: serverHost.connections[0], clientHost, serverHost };
}
