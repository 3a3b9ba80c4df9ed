// Payloads that describe themselves, so that either end can check every byte of a whole one, or of its beginning.
import { SeededRandom } from '../../test/support/random.js';

const HEADER_SIZE = 12;
const MAX_LENGTH = 1 << 20;
const NOISE = new SeededRandom(0).bytes(2 * MAX_LENGTH);

/** What a payload asks of the server. */
export const ECHO = 0;
export const ABORT = 1;

/** A header of offset, length and wish, and then that part of the noise. */
export function payload(offset, length, wish = ECHO) {
  const header = Buffer.alloc(HEADER_SIZE);
  header.writeUInt32BE(offset, 0);
  header.writeUInt32BE(length, 4);
  header.writeUInt32BE(wish, 8);
  return Buffer.concat([header, NOISE.subarray(offset, offset + length)]);
}

/** Most are small, and one in fifty may pass a stream's first window. */
export function randomPart(random, limit = random.chance(0.02) ? MAX_LENGTH : random.pick([100, 3000, 40_000])) {
  return { offset: random.below(MAX_LENGTH), length: random.below(limit) };
}

export function randomPayload(random, wish, limit) {
  const { offset, length } = randomPart(random, limit);
  return payload(offset, length, wish);
}

/** Wrong data, as opposed to the errors that an abort causes. */
export class Miss extends Error {}

/** Checks one payload as it arrives. Given `expected`, it must be that one. */
export class Check {
  #header = Buffer.alloc(HEADER_SIZE);
  #expected;
  received = 0;

  constructor(expected) {
    this.#expected = expected;
  }

  get wish() {
    return this.received < HEADER_SIZE ? undefined : this.#header.readUInt32BE(8);
  }

  add(chunk) {
    const start = this.received;
    this.received += chunk.length;
    if (start < HEADER_SIZE) this.#header.set(chunk.subarray(0, HEADER_SIZE - start), start);
    if (this.received < HEADER_SIZE) return;
    this.#expected ??= payload(this.#header.readUInt32BE(0), this.#header.readUInt32BE(4), this.wish);
    if (!this.#expected.subarray(start, this.received).equals(chunk)) {
      throw new Miss(`wrong bytes between ${start} and ${this.received}`);
    }
  }

  end() {
    if (this.received !== this.#expected?.length) {
      throw new Miss(`a clean end after ${this.received} of ${this.#expected?.length} bytes`);
    }
  }
}

export function checkWhole(bytes, expected) {
  const check = new Check(expected);
  check.add(bytes);
  check.end();
}

export const CHANNELS = {
  ordered: { delivery: 'ordered' },
  unordered: { delivery: 'unordered', compress: true },
  unreliable: { delivery: 'unreliable' },
  latest: { delivery: 'latest' },
  timed: { delivery: 'timed' },
  grouped: { delivery: 'grouped' },
};

/** The code of every abort and close that carries one. */
export const CODE = 77;
