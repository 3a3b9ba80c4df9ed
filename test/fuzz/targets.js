import { setImmediate as nextTurn } from 'node:timers/promises';
import { SeededRandom } from '../support/random.js';
import { http3Client, http3Server } from './http3.js';
import * as parsers from './parsers.js';
import { quicPair } from './quic-pair.js';
import { quicDatagrams, quicFrames } from './quic-peer.js';
import { channels, fallback, webTransport } from './sessions.js';
import * as tls from './tls.js';

/**
 * Each target takes a `SeededRandom`, and returns a few words on how the case ended: the number of different ones shows
 * how far the input gets. It throws for anything that bad input must not cause.
 */
export const TARGETS = {
  'quic-parsers': { run: parsers.quic },
  'quic-datagrams': { run: quicDatagrams },
  'quic-frames': { run: quicFrames, weight: 3 },
  'quic-pair': { run: quicPair, weight: 3 },
  'tls-handshake': { run: tls.handshakes, weight: 2 },
  certificates: { run: tls.certificates },
  qpack: { run: parsers.qpack },
  capsules: { run: parsers.capsules, weight: 0.2 },
  fields: { run: parsers.fields, weight: 0.5 },
  'http3-server': { run: http3Server, weight: 2 },
  'http3-client': { run: http3Client },
  webtransport: { run: webTransport, weight: 2 },
  fallback: { run: fallback },
  channels: { run: channels },
};

export async function runCase(name, seed) {
  const outcome = await TARGETS[name].run(new SeededRandom(seed));
  // A rejection that nobody handles shows at the end of the turn, and belongs to this case.
  await nextTurn();
  return String(outcome).replace(/0x[0-9a-f]+|\d{4,}/g, 'N');
}
