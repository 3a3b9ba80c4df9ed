import type { EndpointCounters } from '../endpoint-api.js';

export function createCounters(): EndpointCounters {
  return {
    connections: 0,
    handshakes: 0,
    handshakesCompleted: 0,
    handshakeFailures: {},
    connectionsRefused: 0,
    retriesSent: 0,
    statelessResetsSent: 0,
    datagramsReceived: 0,
    datagramsSent: 0,
    bytesReceived: 0,
    bytesSent: 0,
    packetsLost: 0,
    drops: {
      malformed: 0,
      unknownConnection: 0,
      unsupportedVersion: 0,
      smallInitial: 0,
      undecryptable: 0,
      duplicate: 0,
      keysUnavailable: 0,
      unexpected: 0,
      overloaded: 0,
    },
  };
}
