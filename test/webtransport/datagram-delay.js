import { sessionPair } from './support.js';

const BANDWIDTH = 10e6;
const ROUND_TRIP = 50;
const INTERVAL = 1000 / 60;

const quantile = (sorted, q) => sorted[Math.floor(q * (sorted.length - 1))];

/** One-way delays of 60 Hz datagrams for `duration`, sorted. */
async function sampleDelays({ network, near, far }, duration) {
  const delays = [];
  near.ondatagram = (bytes) => delays.push(network.now - new Float64Array(bytes.buffer)[0]);
  for (const end = network.now + duration; network.now < end; ) {
    far.sendDatagram(Float64Array.of(network.now, ...new Array(11).fill(0)));
    await network.runAsync(INTERVAL);
  }
  return delays.sort((a, b) => a - b);
}

/**
 * The server sends datagrams at 60 Hz over 10 Mbit/s and 50 ms, first alone and then beside a bulk stream. The queue
 * holds `queueRoundTrips` of data: a deep one leaves the delay to the sender. Times are in milliseconds.
 */
export async function measureDatagramDelay({ congestionControl, duration, queueRoundTrips = 4, seed = 1 }) {
  const queue = (queueRoundTrips * BANDWIDTH * ROUND_TRIP) / 8000;
  const transport = { congestionControl };
  const pair = await sessionPair({ seed, bandwidth: BANDWIDTH, delay: ROUND_TRIP / 2, queue, transport });
  const alone = await sampleDelays(pair, 500);

  let received = 0;
  const source = new ReadableStream({ pull: (controller) => controller.enqueue(new Uint8Array(65_536)) });
  const sending = source.pipeTo(await pair.far.createUnidirectionalStream());
  const reading = (async () => {
    for await (const stream of pair.near.incomingUnidirectionalStreams) {
      for await (const chunk of stream) received += chunk.length;
    }
  })();
  const beside = await sampleDelays(pair, duration);
  pair.far.close();
  await pair.network.until(Promise.allSettled([sending, reading]));
  return {
    alone: quantile(alone, 0.5),
    median: quantile(beside, 0.5),
    p99: quantile(beside, 0.99),
    added: quantile(beside, 0.5) - quantile(alone, 0.5),
    share: (8000 * received) / duration / BANDWIDTH,
  };
}
