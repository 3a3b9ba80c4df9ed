import { createCounters, type EndpointCounters } from '../../quic/index.js';

/** A snapshot of a server's QUIC counters. In a cluster, each worker counts for itself. */
export interface ServerStats extends EndpointCounters {
  /** Passed on to the cluster worker that has their connection. */
  datagramsForwarded: number;
}

export function serverStats(
  counters: Readonly<EndpointCounters> = createCounters(),
  datagramsForwarded: number = 0,
): ServerStats {
  return { ...structuredClone(counters), datagramsForwarded };
}
