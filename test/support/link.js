const ECN_CE = 3;

/** One direction of the test network. Every field may be changed at any time. Times are in milliseconds. */
export class Link {
  /** One way. */
  delay = 10;
  /** Up to this much more delay. It keeps the order of datagrams. */
  jitter = 0;
  /** Probabilities, for each datagram. */
  loss = 0;
  reordering = 0;
  duplication = 0;
  corruption = 0;
  /** A reordered datagram is held back for up to this long. */
  reorderDelay = 10;
  /** Bits per second, shared by all hosts. */
  bandwidth = Number.POSITIVE_INFINITY;
  /** How many bytes may wait for that bandwidth. */
  queue = Number.POSITIVE_INFINITY;
  /** With more bytes than this waiting, ECN-capable datagrams are marked. */
  markAbove = Number.POSITIVE_INFINITY;
  /** The largest UDP payload that passes: 1,500 less the IPv4 and UDP headers. */
  mtu = 1472;
  /** Nothing passes before this time. */
  downUntil = 0;
  /** Sees each `{ bytes, from, to, ecn }` first, and may change it. Returning false drops it. */
  filter = undefined;

  /** Counts of what was offered, dropped ones included. */
  datagrams = 0;
  bytes = 0;
  dropped = 0;

  #random;
  #busyUntil = 0;
  #lastArrival = 0;

  constructor(random) {
    this.#random = random;
  }

  set(conditions) {
    for (const [name, value] of Object.entries(conditions)) {
      if (!Object.hasOwn(this, name)) throw new TypeError(`A link has no "${name}"`);
      this[name] = value;
    }
  }

  /** Calls `deliver(time, datagram)` for each copy that gets through. */
  carry(datagram, now, deliver) {
    const random = this.#random;
    this.datagrams++;
    this.bytes += datagram.bytes.length;
    const passes = this.filter?.(datagram) !== false && now >= this.downUntil && datagram.bytes.length <= this.mtu;
    if (!passes || !this.#enqueue(datagram, now) || random.chance(this.loss)) {
      this.dropped++;
      return;
    }
    const { bytes } = datagram;
    if (random.chance(this.corruption)) bytes[random.below(bytes.length)] ^= 1 << random.below(8);
    this.#lastArrival = Math.max(this.#lastArrival, this.#busyUntil + this.delay + this.jitter * random.float());
    const held = () => this.#lastArrival + this.reorderDelay * random.float();
    if (random.chance(this.duplication)) deliver(held(), { ...datagram, bytes: Buffer.from(bytes) });
    deliver(random.chance(this.reordering) ? held() : this.#lastArrival, datagram);
  }

  #enqueue(datagram, now) {
    const bytesPerMs = this.bandwidth / 8000;
    const waiting = this.#busyUntil > now ? (this.#busyUntil - now) * bytesPerMs : 0;
    if (waiting > this.queue) return false;
    if (waiting > this.markAbove && datagram.ecn !== 0) datagram.ecn = ECN_CE;
    this.#busyUntil = Math.max(this.#busyUntil, now) + datagram.bytes.length / bytesPerMs;
    return true;
  }
}
