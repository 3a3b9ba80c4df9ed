import { createCounters, type EndpointCounters } from '../../quic/index.js';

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

export function serverStats(
  counters: Readonly<EndpointCounters> = createCounters(),
  datagramsForwarded: number = 0,
): ServerStats {
  return { ...structuredClone(counters), datagramsForwarded };
}
