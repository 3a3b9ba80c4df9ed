import { hkdfSync } from 'node:crypto';
import type { SocketAddress } from '../../quic/index.js';
import { RoutableIds } from './connection-ids.js';
import { MeetingPlace } from './meeting-place.js';
import { Mesh } from './mesh.js';
import type { ForwardedDatagram } from './worker-pipe.js';

const LONG_HEADER_BIT = 0x80;
/** Where a long header has the length of its destination id, in every version (RFC 8999 §5.1). */
const ID_LENGTH_OFFSET = 5;
/** The cluster counts its workers from 1. A larger server id comes from bytes that are no id of ours. */
const MAX_WORKER_ID = 2 ** 24;

export interface RouterOptions {
  readonly workerId: number;
  readonly bound: SocketAddress;
  /** Whether the kernel gives all datagrams of one sender to one worker, as under SO_REUSEPORT. */
  readonly sticky: boolean;
  /** Gets what other workers received for this one. */
  onForwarded(datagram: ForwardedDatagram): void;
}

/** A worker's claim to a client's id. The highest wins, so a change of workers moves only the ids that it must. */
function claim(id: Uint8Array, workerId: number): number {
  let hash = Math.imul(workerId, 0x9e37_79b1);
  for (const byte of id) {
    hash = Math.imul(hash ^ byte, 0x85eb_ca6b);
    hash ^= hash >>> 15;
  }
  return hash;
}

/** Gets each datagram that reaches a cluster worker to the worker that has, or should have, its connection. */
export class Router {
  readonly connectionIds: RoutableIds;
  /** The same in all workers: the `secret` of a server that was given none. */
  readonly secret: Uint8Array;
  forwarded = 0;
  private readonly place: MeetingPlace;
  private readonly mesh: Mesh;

  constructor(private readonly options: RouterOptions) {
    this.place = new MeetingPlace(options.bound, options.workerId);
    this.mesh = new Mesh(this.place, options.workerId, options.onForwarded);
    const derive = (use: string, length: number): Uint8Array =>
      new Uint8Array(hkdfSync('sha256', this.mesh.secret, '', `quillon cluster ${use}`, length));
    this.connectionIds = new RoutableIds(derive('connection ids', 16), options.workerId);
    this.secret = derive('secret', 32);
  }

  join(): Promise<void> {
    return this.mesh.greetOthers();
  }

  /** While false, new connections go to the other workers. */
  setAccepting(accepting: boolean): void {
    this.mesh.setAccepting(accepting);
  }

  close(): void {
    this.mesh.close();
  }

  /**
   * For a datagram of no connection here. Returns false if this worker should process it all the same: it starts a
   * connection, or its worker is dead and the client is owed a stateless reset.
   */
  forward(datagram: ForwardedDatagram): boolean {
    const { bytes } = datagram;
    const isLong = (bytes[0] & LONG_HEADER_BIT) !== 0;
    const start = isLong ? ID_LENGTH_OFFSET + 1 : 1;
    const id = bytes.subarray(start, start + (isLong ? bytes[ID_LENGTH_OFFSET] : this.connectionIds.length));
    const named = this.connectionIds.serverIdOf(id);
    const isOurs = named !== undefined && named <= MAX_WORKER_ID;
    if (!isOurs && !isLong) return false;
    const owner = isOurs ? named : this.chooseWorker(id);
    if (owner === this.options.workerId) return false;
    const peer = this.mesh.peers.get(owner);
    // A reset would end the connection of a worker that lives and has not been heard from yet.
    if (peer === undefined) return this.place.has(owner);
    if (peer.pipe.forward(datagram)) this.forwarded++;
    return true;
  }

  /** All workers choose alike, so the packets of one ClientHello meet. */
  private chooseWorker(id: Uint8Array): number {
    const { workerId, sticky } = this.options;
    const { accepting, peers } = this.mesh;
    if (accepting && sticky) return workerId;
    let chosen = workerId;
    let highest = accepting ? claim(id, workerId) : Number.NEGATIVE_INFINITY;
    for (const [peerId, peer] of peers) {
      const score = peer.accepting ? claim(id, peerId) : Number.NEGATIVE_INFINITY;
      if (score > highest) [chosen, highest] = [peerId, score];
    }
    return chosen;
  }
}
