// Bulk flows through one bottleneck, for the congestion tests and their benchmark.
import { Network } from './network.js';
import { startTransfer } from './transfer.js';

/**
 * Runs one download for each `{ congestionControl, startAt }` of `flows`. Returns each one's stream data between
 * `from` and `to` (ms) as a share of the link's `bandwidth`, and the link's loss. The queue holds one
 * bandwidth-delay product.
 */
export function shareLink({ flows, bandwidth, rtt, loss = 0, from = 0, to, seed, timerLateness = 0 }) {
  const bytesPerMs = bandwidth / 8000;
  const network = new Network({ seed, nullCipher: true, delay: rtt / 2 });
  network.timerLateness = timerLateness;
  network.toClient.set({ bandwidth, queue: bytesPerMs * rtt, loss });
  const progress = flows.map(() => ({ received: 0 }));
  flows.forEach(({ congestionControl, startAt = 0 }, i) => {
    network.after(startAt, () => {
      const onConnection = (sender) => {
        progress[i] = startTransfer(sender, receiver, Number.POSITIVE_INFINITY);
      };
      const receiver = network
        .addClient()
        .connect(network.addServer({ transport: { congestionControl }, onConnection }));
    });
  });
  network.run(from);
  const before = progress.map(({ received }) => received);
  network.run(to - from);
  return {
    shares: progress.map(({ received }, i) => (received - before[i]) / (bytesPerMs * (to - from))),
    loss: network.toClient.dropped / network.toClient.datagrams,
  };
}
