import type { EndpointCounters } from '../../quic/index.js';

/** A snapshot of a server's QUIC counters. In a cluster, each worker counts for itself. */
export interface ServerStats {
  /** Open now, those in their handshake included. */
  connections: number;
  /** In their handshake now. */
  handshakes: number;
  handshakesCompleted: number;
  /** By reason, such as `handshake-timeout` or `CRYPTO_ERROR(120)`. */
  handshakeFailures: Record<string, number>;
  connectionsRefused: number;
  retriesSent: number;
  statelessResetsSent: number;
  datagramsReceived: number;
  datagramsSent: number;
  /** Passed on to the cluster worker that has their connection. */
  datagramsForwarded: number;
  bytesReceived: number;
  bytesSent: number;
  packetsLost: number;
  /** Packets that were not processed, by reason, such as `malformed` or `undecryptable`. */
  drops: Record<string, number>;
}

export function serverStats(counters: Readonly<EndpointCounters> | undefined, datagramsForwarded = 0): ServerStats {
  return {
    connections: counters?.connections ?? 0,
    handshakes: counters?.handshakes ?? 0,
    handshakesCompleted: counters?.handshakesCompleted ?? 0,
    handshakeFailures: { ...counters?.handshakeFailures },
    connectionsRefused: counters?.connectionsRefused ?? 0,
    retriesSent: counters?.retriesSent ?? 0,
    statelessResetsSent: counters?.statelessResetsSent ?? 0,
    datagramsReceived: counters?.datagramsReceived ?? 0,
    datagramsSent: counters?.datagramsSent ?? 0,
    datagramsForwarded,
    bytesReceived: counters?.bytesReceived ?? 0,
    bytesSent: counters?.bytesSent ?? 0,
    packetsLost: counters?.packetsLost ?? 0,
    drops: { ...counters?.drops },
  };
}
