import { performance } from '../timers.js';
import { ClientTls } from '../tls/index.js';
import { MIN_DORMANT_ORIGINS, TCP_ONLY_PERIOD } from './limits.js';
import { originKey, type PoolOwner, type RouteOptions } from './options.js';
import { type ConnectionOrigin, PooledConnection } from './pooled-connection.js';

/** What an agent knows of one server, as reached with one set of options. */
export class Origin implements ConnectionOrigin {
  /** Those that take no new requests included. */
  readonly connections = new Set<PooledConnection>();
  /** As last seen. Where both transports fail the server is down, which says nothing against UDP. */
  tcpWorks = false;
  private session: Uint8Array | undefined;
  private tcpOnlyUntil = 0;

  constructor(
    private readonly pool: Pool,
    readonly key: string,
    readonly tls: ClientTls,
  ) {}

  get agent(): PoolOwner {
    return this.pool.agent;
  }

  get isTcpOnly(): boolean {
    return this.tcpWorks && performance.now() < this.tcpOnlyUntil;
  }

  setUdpWorks(works: boolean): void {
    this.tcpOnlyUntil = works ? 0 : performance.now() + TCP_ONLY_PERIOD;
  }

  keepSession(session: Uint8Array): void {
    if (this.agent.options.maxCachedSessions !== 0) this.session = session;
  }

  /** The connection for a new request. Throws on a bad option. */
  connectionFor(options: RouteOptions): PooledConnection {
    for (const connection of this.connections) if (connection.takesRequests) return connection;
    const connection = new PooledConnection(this, options, this.session);
    // A ticket that is used twice links the two connections for an observer (RFC 8446 §C.4).
    this.session = undefined;
    this.connections.add(connection);
    this.pool.file(this);
    return connection;
  }

  remove(connection: PooledConnection): void {
    this.connections.delete(connection);
    this.pool.file(this);
  }
}

/** An agent's origins: all that have a connection, and the latest of those without. */
export class Pool {
  private readonly connected = new Map<string, Origin>();
  private readonly dormant = new Map<string, Origin>();

  constructor(readonly agent: PoolOwner) {}

  /** Throws on a bad TLS option. */
  originFor(options: RouteOptions): Origin {
    const key = originKey(options);
    return this.connected.get(key) ?? this.dormant.get(key) ?? new Origin(this, key, new ClientTls(options));
  }

  file(origin: Origin): void {
    this.dormant.delete(origin.key);
    this.connected.delete(origin.key);
    (origin.connections.size > 0 ? this.connected : this.dormant).set(origin.key, origin);
    if (this.dormant.size <= Math.max(MIN_DORMANT_ORIGINS, this.agent.options.maxCachedSessions ?? 0)) return;
    const [oldest] = this.dormant.keys();
    this.dormant.delete(oldest);
  }

  destroy(): void {
    const connections = [...this.connected.values()].flatMap((origin) => [...origin.connections]);
    for (const connection of connections) connection.destroy();
  }
}
