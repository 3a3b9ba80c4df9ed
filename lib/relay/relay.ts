import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import type { SocketAddress } from '../quic/index.js';
import { DelayLine } from './delay-line.js';
import { type Fate, ImpairedPath, type Impairment } from './impairment.js';
import { MAX_CLIENTS, MAX_IN_TRANSIT, SOCKET_BUFFER_SIZE } from './limits.js';

export type Sender = 'client' | 'server';

/** One datagram on its way through. */
export interface Transit {
  readonly from: Sender;
  /** As it arrived, before any corruption. */
  readonly bytes: Uint8Array;
  readonly client: SocketAddress;
  /** Tells apart the addresses that the server sees: each client, and each rebinding, has a number of its own. */
  readonly path: number;
  fate?: Fate;
}

export interface RelayObserver {
  /** May force the datagram's fate. */
  onArrival?(transit: Transit): 'lost' | 'corrupted' | undefined;
  onDeparture?(transit: Transit): void;
  /** A socket failed. The relay carries on. */
  onError?(error: Error): void;
}

export interface RelayOptions {
  /** The server, by IP address. */
  target: SocketAddress;
  /** The IP addresses to listen on, all with one port. */
  hosts: readonly string[];
  /** Default: any free one. */
  port?: number;
  /** For each direction. */
  impairment?: Impairment;
  /** Default 1. */
  seed?: number;
  observer?: RelayObserver;
}

/** A client's way to the server and back, as a NAT keeps one. */
interface Mapping {
  readonly client: SocketAddress;
  readonly inner: Socket;
  readonly outer: Socket;
  readonly path: number;
  isOpen: boolean;
}

class Direction {
  readonly link: ImpairedPath;
  readonly line = new DelayLine();
  readonly counts: Record<Fate, number> = {
    passed: 0,
    corrupted: 0,
    duplicated: 0,
    lost: 0,
    tooLarge: 0,
    overflowed: 0,
  };

  constructor(seed: number) {
    this.link = new ImpairedPath(seed);
  }
}

function udpSocket(address: string): Socket {
  const type = isIPv6(address) ? 'udp6' : 'udp4';
  return createSocket({ type, recvBufferSize: SOCKET_BUFFER_SIZE, sendBufferSize: SOCKET_BUFFER_SIZE });
}

/** Forwards UDP between any number of clients and one server, through a seeded bad network. It knows nothing of QUIC. */
export class Relay {
  readonly #target: SocketAddress;
  readonly #observer: RelayObserver;
  readonly #directions: Record<Sender, Direction>;
  readonly #listeners: Socket[] = [];
  /** The one that has been silent longest comes first. */
  readonly #mappings = new Map<string, Mapping>();
  #sourceAddress: string | undefined;
  #paths = 0;
  #port = 0;

  private constructor({ target, observer = {}, seed = 1, impairment = {} }: RelayOptions) {
    this.#target = target;
    this.#observer = observer;
    this.#directions = { client: new Direction(seed), server: new Direction(~seed) };
    this.impair(impairment);
  }

  static async start(options: RelayOptions): Promise<Relay> {
    const relay = new Relay(options);
    relay.#port = options.port ?? 0;
    try {
      for (const host of options.hosts) await relay.#listen(host);
    } catch (error) {
      relay.close();
      throw error;
    }
    return relay;
  }

  get port(): number {
    return this.#port;
  }

  /** What became of the datagrams of each sender. */
  counts(from: Sender): Readonly<Record<Fate, number>> {
    return this.#directions[from].counts;
  }

  /** Replaces the impairment of what one sender sends, or of both. */
  impair(impairment: Impairment, from?: Sender): void {
    for (const sender of from ? [from] : (['client', 'server'] as const)) {
      this.#directions[sender].link.configure(impairment);
    }
  }

  /** Forgets all clients, as a NAT may: the server next sees them from new ports, and from `address` if given. */
  rebind(address?: string): void {
    this.#sourceAddress = address;
    for (const key of this.#mappings.keys()) this.#forget(key);
  }

  /** Drops what is still under way. */
  close(): void {
    this.rebind();
    for (const socket of this.#listeners.splice(0)) socket.close();
    for (const { line } of Object.values(this.#directions)) line.clear();
  }

  async #listen(host: string): Promise<void> {
    const socket = udpSocket(host);
    this.#listeners.push(socket);
    socket.on('message', (bytes, client) => this.#carry('client', bytes, this.#mappingOf(client, socket)));
    await once(socket.bind(this.#port, host), 'listening');
    socket.on('error', (error) => this.#observer.onError?.(error));
    this.#port = socket.address().port;
  }

  #mappingOf({ address, port }: SocketAddress, inner: Socket): Mapping {
    const key = `${address} ${port}`;
    const mapping = this.#mappings.get(key) ?? this.#openMapping({ address, port }, inner);
    this.#mappings.delete(key);
    this.#mappings.set(key, mapping);
    for (const oldest of this.#mappings.keys()) {
      if (this.#mappings.size <= MAX_CLIENTS) break;
      this.#forget(oldest);
    }
    return mapping;
  }

  #openMapping(client: SocketAddress, inner: Socket): Mapping {
    const { address, port } = this.#target;
    const outer = udpSocket(address);
    const mapping = { client, inner, outer, path: this.#paths++, isOpen: true };
    outer.on('error', (error) => this.#observer.onError?.(error));
    outer.on('message', (bytes, sender) => {
      if (sender.port === port && sender.address === address) this.#carry('server', bytes, mapping);
    });
    const isLoopback = address === '127.0.0.1' || address === '::1';
    outer.bind(0, this.#sourceAddress ?? (isLoopback ? address : undefined));
    return mapping;
  }

  #forget(key: string): void {
    const mapping = this.#mappings.get(key);
    if (!mapping) return;
    this.#mappings.delete(key);
    mapping.isOpen = false;
    mapping.outer.close();
  }

  #carry(from: Sender, bytes: Uint8Array, mapping: Mapping): void {
    const { link, line, counts } = this.#directions[from];
    const transit: Transit = { from, bytes, client: mapping.client, path: mapping.path };
    const verdict = link.judge(bytes, performance.now(), this.#observer.onArrival?.(transit));
    const isFull = line.length >= MAX_IN_TRANSIT;
    transit.fate = isFull ? 'overflowed' : verdict.fate;
    counts[transit.fate]++;
    if (isFull) return;
    for (const time of verdict.departures) line.add(time, () => this.#deliver(transit, verdict.bytes, mapping));
  }

  #deliver(transit: Transit, bytes: Uint8Array, mapping: Mapping): void {
    const { client, inner } = mapping;
    if (transit.from === 'server') {
      inner.send(bytes, client.port, client.address);
    } else {
      const { outer } = mapping.isOpen ? mapping : this.#mappingOf(client, inner);
      outer.send(bytes, this.#target.port, this.#target.address);
    }
    this.#observer.onDeparture?.(transit);
  }
}
