// A fault takes `{ relay, network, server, after }`, and returns what the relay asks about each datagram that arrives.
// `after(milliseconds, action)` is a timer that ends with the cell.

const MIDWAY = 100_000;

/** Acts once, on the client's first datagram after the server has sent a good part of the file. */
function midway(action) {
  return (cell) => {
    let sent = 0;
    return ({ from, bytes }) => {
      if (from === 'server') sent += bytes.length;
      if (from === 'server' || sent < MIDWAY) return;
      sent = -Infinity;
      action(cell);
    };
  };
}

/** A client's datagram is on its way at that moment, so the server always hears from the new address. */
export const rebindMidway = (address) => midway(({ relay }) => relay.rebind(address));

export const impairMidway = (impairment) => midway(({ relay, network }) => relay.impair({ ...network, ...impairment }));

export const blackHole = (duration) =>
  midway(({ relay, network, after }) => {
    relay.impair({ loss: 1 });
    after(duration, () => relay.impair(network));
  });

const DRIP_LENGTH = 30;

/**
 * Makes the server forget the connection, unheard by the client. Meanwhile a flight that was held back drips to the
 * client and keeps it talking.
 */
export function loseServerState({ relay, network, server }) {
  let sent = 0;
  let held = 0;
  let heard;
  return ({ from, bytes }) => {
    if (from === 'client') {
      // Not at once: the server's last words may still be in the relay's socket.
      if (heard !== undefined && ++heard === 2) relay.impair(network);
      return;
    }
    sent += bytes.length;
    if (sent < MIDWAY) return;
    if (held === 0) relay.impair({ rate: 24_000, queue: 60_000 }, 'server');
    if (held++ !== DRIP_LENGTH) return;
    relay.impair({ loss: 1 });
    const onForgotten = () => {
      heard = 0;
    };
    // If the server ends first, so has the cell.
    server.forget?.().then(onForgotten, () => {});
  };
}

/**
 * Hits the first Initial and the first Handshake datagram of each end. Chance would sometimes hit one flight so often
 * that a peer rightly gives up.
 */
export const spoilHandshake = (fate) => () => {
  const spoiled = new Set();
  return ({ from, packets }) => {
    const flight = packets
      .map(({ type }) => `${from} ${type}`)
      .find((name) => /initial|handshake/.test(name) && !spoiled.has(name));
    if (!flight) return undefined;
    for (const { type } of packets) spoiled.add(`${from} ${type}`);
    return fate;
  };
};
