// QPACK's output on the offline interop files beside the best public encoder's, and the time for a round trip.
import assert from 'node:assert/strict';
import { BEST_SIZES, MISSING, readLists, roundTrip } from '../test/qpack/interop-files.js';

const ROUNDS = 20;

function measure(name, best) {
  const lists = readLists(name);
  const { size, decoded } = roundTrip(lists);
  assert.deepEqual(decoded, lists);
  for (let i = 0; i < ROUNDS; i++) roundTrip(lists);
  const before = process.cpuUsage();
  for (let i = 0; i < ROUNDS; i++) roundTrip(lists);
  const { user, system } = process.cpuUsage(before);
  const microseconds = Math.round((user + system) / ROUNDS / lists.length);
  return { file: name, bytes: size, best, ratio: Number((size / best).toFixed(3)), 'µs a section': microseconds };
}

if (MISSING) console.log(`Skipped: ${MISSING}`);
else console.table(Object.entries(BEST_SIZES).map(([name, best]) => measure(name, best)));
