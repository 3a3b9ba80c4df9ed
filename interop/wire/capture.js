// What passed the relay, and what it says once decrypted.
import { setImmediate as breathe } from 'node:timers/promises';
import { ObservedConnection } from './connection.js';
import { splitDatagram } from './packets.js';

/** A peer may be halfway through writing the last line. */
function parseKeyLog(text) {
  const lines = [...text.matchAll(/^(\w+ [0-9a-f]{64}) ([0-9a-f]+)\r?\n/gim)];
  return new Map(lines.map(([, name, secret]) => [name, Buffer.from(secret, 'hex')]));
}

export class Capture {
  /** The relay's transits, each with `packets`, `arrivedAt` and, unless it was dropped, `departedAt`. */
  datagrams = [];
  /** After `decrypt`: in the order of their first Initial. */
  connections = [];

  onArrival(transit) {
    transit.arrivedAt = performance.now();
    transit.packets = splitDatagram(transit.bytes);
    for (const packet of transit.packets) Object.assign(packet, { from: transit.from, datagram: transit });
    this.datagrams.push(transit);
  }

  onDeparture(transit) {
    transit.departedAt ??= performance.now();
  }

  packets(type) {
    return this.datagrams.flatMap(({ packets }) => packets).filter((packet) => packet.type === type);
  }

  async decrypt(keyLogText) {
    const keyLog = parseKeyLog(keyLogText);
    for (const type of ['initial', 'handshake', '0rtt', '1rtt']) {
      for (const [index, packet] of this.packets(type).entries()) {
        const isOpen = this.connections.findLast((connection) => connection.tryOpen(packet));
        if (!isOpen && type === 'initial' && packet.from === 'client') this.#begin(packet, keyLog);
        // Other cells are running on this event loop.
        if (index % 100 === 99) await breathe();
      }
    }
  }

  #begin(initial, keyLog) {
    const retry = this.packets('retry').find(({ source }) => source.equals(initial.destination));
    const retried = retry && this.connections.findLast(({ packets }) => packets[0].source.equals(retry.destination));
    retried?.followRetry(retry);
    const connection = retried ?? new ObservedConnection(initial.destination, keyLog);
    if (connection.tryOpen(initial) && !retried) this.connections.push(connection);
  }
}
