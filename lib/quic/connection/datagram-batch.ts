import type { SocketAddress } from '../api.js';
import type { DatagramSink, EndpointCounters } from '../endpoint-api.js';
import { DATAGRAMS_PER_TURN, MAX_DATAGRAM_SIZE } from '../limits.js';
import { HeaderProtector } from '../protection/header-protection.js';
import type { MtuDiscovery } from '../recovery/mtu-discovery.js';
import { NOWHERE } from '../wire/address.js';
import { PacketBuilder } from '../wire/packet-builder.js';

const TURN_SIZE = DATAGRAMS_PER_TURN * MAX_DATAGRAM_SIZE;
const SLAB_SIZE = 6 * TURN_SIZE;

interface Route {
  readonly remote: SocketAddress;
  readonly local: SocketAddress;
}

const NO_ROUTE: Route = { remote: NOWHERE, local: NOWHERE };

/** The datagrams of one connection's turn, back to back in a buffer that all connections of an endpoint share. */
export class DatagramBatch {
  readonly builder = new PacketBuilder(0);
  readonly headers = new HeaderProtector();
  count = 0;
  private start = 0;
  private readonly ends = new Int32Array(DATAGRAMS_PER_TURN);
  private readonly marks = new Uint8Array(DATAGRAMS_PER_TURN);
  private readonly routes: Route[] = [];
  /** A turn has at most one path MTU probe. */
  private probe: { readonly index: number; readonly search: MtuDiscovery } | undefined = undefined;

  constructor(private readonly counters: EndpointCounters) {}

  /** Makes room for a whole turn. */
  begin(sink: DatagramSink): void {
    const { builder } = this;
    if (sink.arena !== undefined) {
      builder.buffer = sink.arena.bytes;
      builder.offset = sink.arena.reserve(TURN_SIZE);
    } else if (builder.buffer.length - builder.offset < TURN_SIZE) {
      // New memory costs a page fault for every third packet, so the old is used again where it can be.
      if (sink.holdsBytes || builder.buffer.length === 0) builder.buffer = Buffer.allocUnsafeSlow(SLAB_SIZE);
      builder.offset = 0;
    }
    this.start = builder.offset;
  }

  /** Ends the datagram that the builder is in. */
  commit(route: Route, ecn: number, probeOf: MtuDiscovery | undefined): void {
    if (probeOf !== undefined) this.probe = { index: this.count, search: probeOf };
    this.ends[this.count] = this.builder.offset;
    this.marks[this.count] = ecn;
    this.routes[this.count++] = route;
  }

  /** Drops the datagram that the builder is in. */
  rollBack(): void {
    this.headers.flush(this.builder.buffer);
    this.builder.offset = this.count > 0 ? this.ends[this.count - 1] : this.start;
  }

  /** Returns the number of datagrams sent. */
  flush(sink: DatagramSink): number {
    const { count, routes, counters, probe } = this;
    const { buffer, offset } = this.builder;
    this.headers.flush(buffer);
    this.count = 0;
    this.probe = undefined;
    counters.datagramsSent += count;
    counters.bytesSent += offset - this.start;
    for (let i = 0; i < count; i++) {
      if (probe === undefined || i !== probe.index || sink.fragments === undefined) this.send(sink, i);
      else this.sendProbe(sink, i, probe.search);
    }
    // The batch outlives its connections, and must not keep the last one from being collected.
    for (let i = 0; i < count; i++) routes[i] = NO_ROUTE;
    this.builder.notes = undefined;
    return count;
  }

  private send(sink: DatagramSink, index: number): void {
    const { remote, local } = this.routes[index];
    const start = index > 0 ? this.ends[index - 1] : this.start;
    sink.send(this.builder.buffer, start, this.ends[index], remote, local, this.marks[index]);
  }

  private sendProbe(sink: DatagramSink, index: number, search: MtuDiscovery): void {
    if (sink.fragments?.(() => this.send(sink, index), this.routes[index].remote)) search.onProbeFragmented();
  }
}
