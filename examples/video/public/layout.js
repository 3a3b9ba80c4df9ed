// Both ends import this file.
import { json } from 'quillon/channels';

/** @import { Codec } from 'quillon/channels' */
/** @typedef {{ timestamp: number, data: Uint8Array }} Frame */

export const CODEC = 'vp8';
export const QUALITIES = {
  high: { width: 640, height: 360, bitrate: 1_000_000 },
  low: { width: 256, height: 144, bitrate: 120_000 },
};

export const QUALITY_NAMES = /** @type {const} */ (['high', 'low']);

/**
 * Anyone can send one, and both the server and the viewers compute with it.
 * @param {unknown} value
 */
function checkTimestamp(value) {
  if (!Number.isSafeInteger(value)) throw new TypeError('A timestamp is an integer');
  return Number(value);
}

/**
 * A frame is its timestamp in microseconds, and the encoder's bytes.
 * @type {Codec<Frame>}
 */
const frameCodec = {
  name: 'frame',
  encode({ timestamp, data }) {
    const bytes = new Uint8Array(8 + data.length);
    new DataView(bytes.buffer).setFloat64(0, timestamp);
    bytes.set(data, 8);
    return bytes;
  },
  decode(bytes) {
    if (typeof bytes === 'string') throw new TypeError('A frame is bytes');
    return { timestamp: checkTimestamp(new DataView(bytes.buffer).getFloat64(0)), data: bytes.subarray(8) };
  },
};

/** A key frame starts a group. A viewer that falls behind skips to the next one. */
export const video = { delivery: 'grouped', codec: frameCodec, maxMessageSize: 262_144 };

export const publisherLayout = { high: video, low: video };

/** `seen` carries the timestamp of the newest frame that has arrived. */
export const viewerLayout = { video, seen: { delivery: 'latest', codec: json(checkTimestamp), maxMessageSize: 32 } };
