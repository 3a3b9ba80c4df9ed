// The ways in which a plan's bodies are written and read.
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { SeededRandom } from '../../support/random.js';

const NOISE = new SeededRandom(0).bytes(1_300_000);
const PIECE = 50_000;

/** Each request has other bytes, so that no mix-up goes unseen. */
export const bytesOf = ({ size }, id) => NOISE.subarray(7 * id, 7 * id + size);

function* piecesOf(bytes, length) {
  for (let at = 0; at < bytes.length; at += length) yield bytes.subarray(at, at + length);
}

/** Writes all of `bytes` to `message`, and then calls `end` with the last piece, if there is one. */
export async function write(message, { writer, hasLength }, bytes, end) {
  if (hasLength) message.setHeader('content-length', bytes.length);
  if (writer === 'at once') return end(bytes);
  if (writer === 'piped') {
    const source = Readable.from(piecesOf(bytes, PIECE));
    return source.on('end', () => end()).pipe(message, { end: false });
  }
  for (const piece of piecesOf(bytes, writer === 'slowly' ? 4 * PIECE : PIECE)) {
    if (writer === 'slowly') await sleep(15);
    message.write(piece);
  }
  end();
}

/** Resolves to the bytes, or to `'cut'`. */
export function read(message, reader) {
  return new Promise((resolve) => {
    const chunks = [];
    let untilPause = reader === 'pausing' ? 1 : 2 * PIECE;
    message.on('data', (chunk) => {
      chunks.push(chunk);
      untilPause -= chunk.length;
      if (untilPause > 0 || (reader !== 'slowly' && reader !== 'pausing')) return;
      untilPause = reader === 'slowly' ? 2 * PIECE : Number.POSITIVE_INFINITY;
      message.pause();
      setTimeout(() => message.resume(), reader === 'slowly' ? 15 : 250);
    });
    message.on('end', () => resolve(Buffer.concat(chunks)));
    for (const event of ['error', 'close']) message.on(event, () => resolve('cut'));
    if (message.destroyed) resolve('cut');
  });
}

/** A lock that is given out in the order of rank, whatever the order of arrival. */
export class Turns {
  #turns;

  constructor(requests, side) {
    const inTurn = requests.filter((request) => request[side].reader === 'in turn');
    this.#turns = inTurn
      .sort((a, b) => a[side].rank - b[side].rank)
      .map(({ id }) => {
        const turn = { id };
        turn.over = new Promise((resolve) => Object.assign(turn, { end: resolve }));
        return turn;
      });
  }

  async wait(id) {
    const index = this.#turns.findIndex((turn) => turn.id === id);
    for (const earlier of this.#turns.slice(0, Math.max(index, 0))) await earlier.over;
  }

  end(id) {
    this.#turns.find((turn) => turn.id === id)?.end();
  }
}
