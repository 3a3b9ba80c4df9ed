// A fault takes `{ relay, network, after }`, and returns what the relay asks about each datagram that arrives.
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

/**
 * Makes the server time out and forget the connection while the client keeps it: the server hears nothing, and what
 * it had in flight drips to the client.
 */
export const starveServer = (duration) =>
  midway(({ relay, network, after }) => {
    relay.impair({ rate: 32_000, queue: 60_000 }, 'server');
    // The acknowledgements still under way make the server send a window's worth.
    after(100, () => relay.impair({ loss: 1 }, 'client'));
    after(duration, () => relay.impair(network));
  });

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
