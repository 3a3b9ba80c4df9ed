import { Queue } from '../../bytes/index.js';
import type { SocketAddress } from '../api.js';
import type { Arrival } from '../connection/receiver.js';
import type { DatagramSink, EndpointCounters } from '../endpoint-api.js';
import { MAX_QUEUED_STATELESS_REPLIES, MAX_STATELESS_REPLIES_PER_SECOND } from '../limits.js';
import { Ecn } from '../recovery/ecn.js';

interface Reply {
  readonly packet: Uint8Array;
  readonly remote: SocketAddress;
  readonly local: SocketAddress;
}

/** Packets that answer a datagram without a connection. */
export class StatelessReplies {
  private readonly queue = new Queue<Reply>();
  private secondStartedAt = -Infinity;
  private sentThisSecond = 0;

  constructor(private readonly counters: EndpointCounters) {}

  get hasRoom(): boolean {
    return this.queue.length < MAX_QUEUED_STATELESS_REPLIES;
  }

  /** Takes one reply from the rate limit. Retry is exempt: under a flood, it is how real clients get in. */
  takeAllowance(now: number): boolean {
    if (now - this.secondStartedAt >= 1000) {
      this.secondStartedAt = now;
      this.sentThisSecond = 0;
    }
    return this.hasRoom && this.sentThisSecond++ < MAX_STATELESS_REPLIES_PER_SECOND;
  }

  add(packet: Uint8Array, { remote, local }: Arrival): void {
    this.queue.push({ packet, remote: { address: remote.address, port: remote.port }, local });
  }

  flush(sink: DatagramSink): void {
    for (let reply = this.queue.shift(); reply !== undefined; reply = this.queue.shift()) {
      this.counters.datagramsSent++;
      this.counters.bytesSent += reply.packet.length;
      sink.send(reply.packet, 0, reply.packet.length, reply.remote, reply.local, Ecn.none);
    }
  }
}
