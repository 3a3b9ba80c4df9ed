// Draws a careless app from a seed: what each end does with each request, and what else happens meanwhile.
import { SeededRandom } from '../../support/random.js';

/** Around the sizes at which something changes: a packet, the guaranteed window, the initial window. */
const SIZES = [0, 1, 1400, 65_536, 140_000, 300_000, 600_000, 1_200_000];
const READERS = ['eagerly', 'slowly', 'pausing', 'in turn', 'in turn', 'never'];
const WRITERS = ['at once', 'piped', 'heedlessly', 'slowly'];
const STOPS = [undefined, 'close', 'close', 'closeIdleConnections', 'maxRequestsPerSocket'];

function drawBody(random) {
  return {
    size: random.pick(SIZES),
    hasLength: random.chance(0.5),
    writer: random.pick(WRITERS),
    reader: random.pick(READERS),
    /** Bodies that are read in turn go from the lowest rank up. */
    rank: random.float(),
  };
}

function drawRequest(random, _, id) {
  const [upload, download] = [drawBody(random), drawBody(random)];
  const answersEarly = upload.reader === 'never' || (upload.reader !== 'in turn' && random.chance(0.25));
  // Node's client stops emitting `drain` once it has the whole response.
  if (answersEarly && upload.writer === 'piped') upload.writer = 'heedlessly';
  return {
    id,
    upload,
    download,
    answersEarly,
    startAt: random.pick([0, 0, random.below(150)]),
    abortAt: random.chance(0.1) ? random.below(300) : undefined,
  };
}

export function drawPlan(seed) {
  const random = new SeededRandom(seed);
  return {
    delay: random.pick([1, 5, 20]),
    busySlice: random.pick([0, 0, 8, 25]),
    stop: random.pick(STOPS),
    /** Counted from the first request's arrival. */
    stopAt: random.pick([0, random.below(100), random.below(600)]),
    requests: Array.from({ length: 1 + random.below(7) }, drawRequest.bind(null, random)),
  };
}
