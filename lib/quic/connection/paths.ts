import type { SocketAddress } from '../api.js';
import { MAX_PATHS, PACKETS_PER_CONNECTION_ID } from '../limits.js';
import type { PathCapacity } from '../recovery/path-capacity.js';
import { inFormOf, isIpv4, isLoopback } from '../wire/address.js';
import type { TransportParameters } from '../wire/transport-parameters.js';
import { Path } from './path.js';
import type { PeerIds } from './peer-ids.js';
import type { ConnectionSetup } from './setup.js';

/** A new path may be much slower than the old one: RFC 9000 §8.2.4 allows it the probe timeout of RFC 9002 §6.2.2. */
const NEW_PATH_PROBE_TIMEOUT = 1000;

export interface PathsHost {
  readonly isServer: boolean;
  readonly handshakeConfirmed: boolean;
  readonly peerParameters: Readonly<TransportParameters>;
  readonly probeTimeout: number;
  newCapacity(): PathCapacity;
  queuePing(): void;
  /** Server: the client has proven that it has a new IP address. */
  onAddressProven(): void;
  onPathChange(): void;
}

/** The paths of a connection, and moving between them (RFC 9000 §9). */
export class Paths {
  active: Path;
  all: Path[];
  /** The last validated path, while the active one is not (§9.3.2). */
  private fallback: Path | undefined = undefined;
  private largestNonProbing = -1;
  private packetsUnderId = 0;

  constructor(
    private readonly host: PathsHost,
    private readonly peerIds: PeerIds,
    { remote, local, addressValidated }: ConnectionSetup,
  ) {
    this.active = new Path(copyAddress(remote), local, this.host.newCapacity(), addressValidated);
    this.active.peerId = peerIds.first;
    this.all = [this.active];
  }

  get deadline(): number {
    let deadline = Infinity;
    for (const path of this.all) deadline = Math.min(deadline, path.deadline);
    return deadline;
  }

  find(remote: SocketAddress, local: SocketAddress): Path | undefined {
    if (this.active.matches(remote, local)) return this.active;
    return this.all.find((path) => path.matches(remote, local));
  }

  /** Server: an authentic packet came from a new address, or to another of ours. */
  accept(remote: SocketAddress, local: SocketAddress, sameDestinationId: boolean, now: number): Path {
    const { active } = this;
    const path = this.add(copyAddress(remote), local, false, now);
    // §9.5: after a NAT rebinding the peer has not changed its id, so there is nothing to gain from changing ours.
    path.peerId = sameDestinationId && local === active.local ? active.peerId : this.peerIds.take();
    return path;
  }

  /** Client: moves to another local socket, once that path is validated (§9.2). */
  migrate(local: SocketAddress, now: number): boolean {
    const { handshakeConfirmed, peerParameters, isServer } = this.host;
    if (isServer || !handshakeConfirmed || peerParameters.disableActiveMigration) return false;
    return local === this.active.local || this.probe(this.active.remote, local, now);
  }

  /** Client: §9.6.1. */
  moveToPreferredAddress(now: number): void {
    const { ipv4, ipv6 } = this.host.peerParameters.preferredAddress ?? {};
    const { remote, local } = this.active;
    const preferred = isIpv4(remote.address)
      ? ipv4 && { ...ipv4, address: inFormOf(remote.address, ipv4.address) }
      : ipv6;
    if (preferred === undefined || this.find(preferred, local) !== undefined) return;
    // §21.5.6: a distant server must not aim our packets at services of this machine.
    if (!isLoopback(preferred.address) || isLoopback(remote.address)) this.probe(preferred, local, now);
  }

  /** Server: only the highest-numbered non-probing packet moves the connection (§9.3). */
  onNonProbingPacket(path: Path, number: number, now: number): void {
    if (number < this.largestNonProbing) return;
    this.largestNonProbing = number;
    if (this.all.length === 1 || !this.host.isServer) return;
    for (const other of this.all) other.wanted = false;
    if (path === this.active) return;
    // §9.6.2: a preferred address is validated before it is used.
    if (path.peerId === undefined || (path.local !== this.active.local && !path.addressValidated)) path.wanted = true;
    else this.activate(path, now);
  }

  onResponse(data: Uint8Array, now: number): void {
    const path = this.all.find((candidate) => candidate.onResponse(data));
    if (path === undefined) return;
    if (path.wanted) this.activate(path, now);
    if (path !== this.active || path.isValidating || this.fallback === undefined) return;
    if (path.remote.address !== this.fallback.remote.address) this.host.onAddressProven();
    this.fallback.expiresAt = now + this.validationTimeout;
    this.fallback = undefined;
  }

  /** Gives an id to each path that has none, or whose id the peer has retired. The active path comes first. */
  assignPeerIds(): void {
    for (const path of [this.active, ...this.all]) {
      if (path.peerId?.state !== 'used') path.peerId = this.peerIds.take();
    }
    // The peer retired every spare id along with the one in use: another path has to give up its own.
    const donor = this.active.peerId === undefined ? this.all.find((path) => path.peerId !== undefined) : undefined;
    if (donor === undefined) return;
    this.active.peerId = donor.peerId;
    this.remove(donor);
  }

  /** Changes the id now and then, so that a NAT rebinding links only a part of the connection to its past. */
  onPacketSent(): void {
    if (++this.packetsUnderId < PACKETS_PER_CONNECTION_ID || this.all.length > 1) return;
    this.packetsUnderId = 0;
    const previous = this.active.peerId;
    this.active.peerId = this.peerIds.take() ?? previous;
    if (previous !== undefined && previous !== this.active.peerId) this.peerIds.retire(previous);
  }

  onTimeout(now: number): void {
    for (const path of this.all) {
      const failed = !path.onTimeout(now);
      if (path === this.active) {
        if (failed && this.fallback !== undefined) this.revert(this.fallback);
      } else if (path !== this.fallback && (failed || (!path.isValidating && now >= path.expiresAt))) {
        this.remove(path);
      }
    }
  }

  private get validationTimeout(): number {
    return 3 * Math.max(this.host.probeTimeout, NEW_PATH_PROBE_TIMEOUT);
  }

  private probe(remote: SocketAddress, local: SocketAddress, now: number): boolean {
    const peerId = this.peerIds.take();
    if (peerId === undefined) return false;
    for (const other of this.all) other.wanted = false;
    const known = this.find(remote, local);
    if (known !== undefined) this.remove(known);
    const path = this.add(remote, local, true, now);
    path.peerId = peerId;
    path.wanted = true;
    return true;
  }

  private add(remote: SocketAddress, local: SocketAddress, addressValidated: boolean, now: number): Path {
    const oldest = this.all.find((path) => path !== this.active && path !== this.fallback);
    if (oldest !== undefined && this.all.length >= MAX_PATHS) this.remove(oldest);
    const { active } = this;
    const onlyPortDiffers = remote.address === active.remote.address && local.address === active.local.address;
    const path = new Path(remote, local, onlyPortDiffers ? active.capacity : this.host.newCapacity(), addressValidated);
    path.expiresAt = now + this.validationTimeout;
    this.validate(path, now);
    this.all = [...this.all, path];
    return path;
  }

  private activate(path: Path, now: number): void {
    const previous = this.active;
    if (path.addressValidated) {
      if (this.fallback !== undefined) this.fallback.expiresAt = now + this.validationTimeout;
      this.fallback = undefined;
    } else if (previous.addressValidated) this.fallback = previous;
    previous.expiresAt = previous === this.fallback ? Infinity : now + this.validationTimeout;
    // §9.3.3: if an attacker only raced a copy of the packet, the peer's answer on the old path brings us back.
    // §9.6.2: there is no way back from a preferred address.
    if (this.host.isServer && previous.addressValidated && previous.local === path.local) {
      this.validate(previous, now);
    }
    // §9.2: the server follows only once a packet that is more than a probe gets through.
    if (!this.host.isServer) this.host.queuePing();
    this.use(path);
  }

  private revert(fallback: Path): void {
    const failed = this.active;
    this.fallback = undefined;
    this.use(fallback);
    this.remove(failed);
  }

  private use(path: Path): void {
    this.active = path;
    path.wanted = false;
    path.expiresAt = Infinity;
    this.assignPeerIds();
    this.host.onPathChange();
  }

  private remove(path: Path): void {
    this.all = this.all.filter((other) => other !== path);
    if (path === this.fallback) this.fallback = undefined;
    const { peerId } = path;
    if (peerId !== undefined && !this.all.some((other) => other.peerId === peerId)) this.peerIds.retire(peerId);
  }

  private validate(path: Path, now: number): void {
    path.startValidation(now, this.host.probeTimeout, this.validationTimeout);
  }
}

/** The caller's object may be reused, or carry more than an address. */
function copyAddress({ address, port }: SocketAddress): SocketAddress {
  return { address, port };
}
