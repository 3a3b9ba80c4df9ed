// Bulk flows through one bottleneck, for the congestion tests and their benchmark.
import { Network } from './network.js';
import { receivePattern, sendPattern } from './transfer.js';

/** Keeps a simulation's exact timing from deciding whose packet finds the queue full. */
const ACK_JITTER = 2;

/**
 * Runs one upload for each `{ congestionControl, startAt }` of `flows`. Returns each one's stream data between
 * `from` and `to` (ms) as a share of the link's `bandwidth`, and the link's loss. The queue holds one
 * bandwidth-delay product. `busySlice` is the sending `Host`'s. Any other option is a field of the data's `Link`.
 */
export function shareLink({
  flows,
  bandwidth,
  rtt,
  from = 0,
  to,
  seed,
  timerLateness = 0,
  busySlice = 0,
  ackJitter = ACK_JITTER,
  ...link
}) {
  const bytesPerMs = bandwidth / 8000;
  const network = new Network({ seed, nullCipher: true, delay: rtt / 2 });
  network.timerLateness = timerLateness;
  network.toServer.set({ bandwidth, queue: bytesPerMs * rtt, ...link });
  network.toClient.jitter = ackJitter;
  // One host, which serves its connections in the order of their ACKs. Of two hosts, the first would always go first.
  const client = network.addClient();
  client.busySlice = busySlice;
  const progress = flows.map(({ congestionControl, startAt = 0 }) => {
    const flow = { received: 0 };
    const onConnection = (receiver) => {
      receiver.handler = { onStream: (stream) => receivePattern(stream, flow) };
    };
    network.after(startAt, () => {
      const sender = client.connect(network.addServer({ onConnection }), { transport: { congestionControl } });
      sender.handler = { onHandshakeComplete: () => sendPattern(sender.openStream(false), Number.POSITIVE_INFINITY) };
    });
    return flow;
  });
  network.run(from);
  const before = progress.map(({ received }) => received);
  network.run(to - from);
  return {
    shares: progress.map(({ received }, i) => (received - before[i]) / (bytesPerMs * (to - from))),
    loss: network.toServer.dropped / network.toServer.datagrams,
  };
}
