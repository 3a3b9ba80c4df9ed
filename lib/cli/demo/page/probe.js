const PING_INTERVAL = 20;
const LOST_AFTER = 1000;
/** Loss is counted over this long, since a few datagrams say little. */
const LOSS_WINDOW = 2000;
const WINDOW = 1000;

/** Measures one session: it sends numbered datagrams for the server to echo, and reads the server's stream. */
export class Probe {
  /** While this says no, the stream is not read, and flow control stops the server. */
  #wantsStream;
  /** @type {Map<number, { sentAt: number, roundTrip?: number }>} */
  #pings = new Map();
  /** @type {{ time: number, bytes: number }[]} */
  #totals = [];
  #bytes = 0;

  /** @param {() => boolean} wantsStream */
  constructor(wantsStream) {
    this.#wantsStream = wantsStream;
  }

  /**
   * Settles when the session ends.
   * @param {WebTransport} session
   */
  async run(session) {
    /** @type {WebTransportDatagramDuplexStream & { createWritable?(): WritableStream }} */
    const datagrams = session.datagrams;
    const writer = (datagrams.createWritable?.() ?? datagrams.writable).getWriter();
    let number = 0;
    const timer = setInterval(() => {
      this.#pings.set(++number, { sentAt: performance.now() });
      writer.write(Uint32Array.of(number)).catch(() => clearInterval(timer));
    }, PING_INTERVAL);
    try {
      await Promise.race([session.closed, this.#readEchoes(session), this.#readStream(session)]);
    } finally {
      clearInterval(timer);
    }
  }

  /** @param {WebTransport} session */
  async #readEchoes(session) {
    const reader = session.datagrams.readable.getReader();
    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      const ping = this.#pings.get(new Uint32Array(read.value.slice().buffer)[0]);
      if (ping) ping.roundTrip = performance.now() - ping.sentAt;
    }
  }

  /** @param {WebTransport} session */
  async #readStream(session) {
    const { value: stream } = await session.incomingUnidirectionalStreams.getReader().read();
    const reader = stream.getReader();
    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      this.#bytes += read.value.length;
      while (!this.#wantsStream()) await new Promise((resolve) => setTimeout(resolve, 100));
    }
  }

  /**
   * Milliseconds, percent and Mbit/s; each is undefined until it is known.
   * @param {number} now
   */
  sample(now) {
    for (const [number, { sentAt }] of this.#pings)
      if (now - sentAt > LOST_AFTER + LOSS_WINDOW) this.#pings.delete(number);
    const pings = [...this.#pings.values()];
    const times = pings.flatMap(({ sentAt, roundTrip }) =>
      roundTrip !== undefined && now - sentAt - roundTrip < WINDOW ? roundTrip : [],
    );
    const settled = pings.filter(({ sentAt }) => now - sentAt > LOST_AFTER);
    const lost = settled.filter(({ roundTrip = Infinity }) => roundTrip > LOST_AFTER);

    this.#totals = [...this.#totals.filter(({ time }) => now - time <= WINDOW), { time: now, bytes: this.#bytes }];
    const [first] = this.#totals;
    return {
      roundTrip: times.sort((a, b) => a - b)[times.length >> 1],
      loss: settled.length > 0 ? (100 * lost.length) / settled.length : undefined,
      throughput: now > first.time ? (8 * (this.#bytes - first.bytes)) / (1000 * (now - first.time)) : undefined,
    };
  }
}
