// Parsers by themselves, on mutated samples.
import assert from 'node:assert/strict';
import { Writer } from '../../dist/bytes/index.js';
import { CapsuleParser } from '../../dist/capsule/index.js';
import { MalformedMessage } from '../../dist/h3/errors.js';
import { readRequestHead, readResponseHead, readTrailers } from '../../dist/h3/message.js';
import { parsePriority } from '../../dist/h3/priority.js';
import { readSessionRequest } from '../../dist/node/fallback/request.js';
import { describeFrames } from '../../dist/node/insight/qlog-frames.js';
import { QpackDecoder, QpackEncoder, QpackError } from '../../dist/qpack/index.js';
import { TransportError } from '../../dist/quic/errors.js';
import { decodeTransportParameters, readFrames } from '../../dist/quic/index.js';
import { parseAvailableProtocols, parseProtocol } from '../../dist/webtransport/wire/protocols.js';
import { writeFrame } from '../support/scripted-peer/frames.js';
import { concat, DEFAULT_PARAMETERS, hex, varint, writeParameters } from '../support/scripted-peer/index.js';
import { withLength } from '../support/scripted-peer/wire.js';
import { integer, mutate, mutateText, pieces, sometimesMutate, times, tolerate } from './mutate.js';
import { anyFrame } from './quic-peer.js';

const PARAMETERS = writeParameters({
  ...DEFAULT_PARAMETERS,
  initial_source_connection_id: Buffer.alloc(8),
  stateless_reset_token: Buffer.alloc(16),
  preferred_address: concat(Buffer.alloc(24, 1), [4], Buffer.alloc(20)),
  version_information: hex('00000001 00000001 6b3343cf'),
  max_ack_delay: 20,
});
const IGNORE_FRAMES = new Proxy({}, { get: () => () => {} });

export function quic(random) {
  const isExpected = (error) => error instanceof TransportError;
  if (random.chance(0.3))
    return tolerate(isExpected, () => typeof decodeTransportParameters(mutate(random, PARAMETERS)));
  const payload = mutate(random, concat(...times(4, () => writeFrame(anyFrame(random)))));
  JSON.stringify(describeFrames(payload, 3));
  return tolerate(isExpected, () => readFrames(payload, IGNORE_FRAMES));
}

const FIELDS = [
  ['content-length', '5'],
  ['content-length', '0'],
  ['cookie', 'a=b'],
  ['cookie', 'c=d'],
  ['host', 'localhost'],
  ['priority', 'u=1, i'],
  ['te', 'trailers'],
  ['expect', '100-continue'],
  ['origin', 'https://localhost'],
  ['user-agent', 'Mozilla/5.0 (X11; Linux x86_64)'],
  ['x-long', 'v'.repeat(300)],
  ['wt-available-protocols', '"a", "b";q=1'],
  ['wt-protocol', '"a"'],
];

/** `head` and some more fields, with each name and value mutated by this chance. */
export function someFields(random, head, probability) {
  const all = [...head, ...times(random.below(4), () => random.pick(FIELDS)).flat()];
  return all.map((text) => (random.chance(probability) ? mutateText(random, text) : text));
}

export const REQUEST = [':method', 'POST', ':scheme', 'https', ':authority', 'localhost:443', ':path', '/a?b=c'];

/** An encoder and a decoder in conversation. Until something is mutated, they must agree. */
export function qpack(random) {
  const capacity = random.pick([0, 100, 400, 4096]);
  const [encoder, decoder] = [new QpackEncoder(), new QpackDecoder(capacity, 4)];
  encoder.configure(capacity, 4);
  let intact = true;
  const carry = (writer) => {
    const bytes = sometimesMutate(random, writer.finish(), 0.03);
    intact &&= Buffer.compare(bytes, writer.finish()) === 0;
    return bytes;
  };
  const converse = () => {
    for (let id = 0; id < 80; id += 4) {
      const sent = someFields(random, REQUEST, 0.05);
      const [section, instructions, answers] = times(3, () => new Writer());
      encoder.encode(id, sent, section, instructions);
      const bytes = carry(section);
      const early = random.chance(0.5) ? decoder.decode(id, bytes, 1e5, answers) : 'blocked';
      for (const piece of pieces(random, carry(instructions))) decoder.receive(piece);
      const received = early === 'blocked' ? decoder.decode(id, bytes, 1e5, answers) : early;
      if (intact) assert.deepEqual(received, sent);
      decoder.acknowledgeInsertions(answers);
      for (const piece of pieces(random, carry(answers))) encoder.receive(piece);
    }
    return 'decoded';
  };
  return tolerate((error) => error instanceof QpackError && !intact, converse);
}

/** However the input is cut, the same capsules come out. */
export function capsules(random) {
  const capsule = () => concat(varint(integer(random, 9)), withLength(random.bytes(random.below(80))));
  const input = mutate(random, concat(...times(4, capsule)));
  const parse = (chunks) => {
    const log = [];
    const parser = new CapsuleParser({
      onCapsuleStart(type, length) {
        log.push(`[${type} ${length}]`);
        return type % 3 !== 0;
      },
      onCapsule: (_, bytes) => log.push(Buffer.from(bytes).toString('hex')),
    });
    for (const chunk of chunks) parser.push(chunk);
    return [parser.atBoundary, log.join('')];
  };
  const whole = parse([input]);
  assert.deepEqual(parse(pieces(random, input)), whole);
  return whole[0];
}

const WISHES = JSON.stringify({ protocols: ['chat'], headers: [['x-token', 'abc']] });

export function fields(random) {
  const { urgency } = parsePriority(mutateText(random, 'u=5, i=?0, x=(a "b" :AA==:);y=1.5'));
  assert.ok(Number.isInteger(urgency) && urgency >= 0 && urgency <= 7);
  assert.ok(parseAvailableProtocols(mutateText(random, '"a";x=1, "b\\"c"')).every((name) => typeof name === 'string'));
  parseProtocol(mutateText(random, '"a";x=@1'));
  readSessionRequest({ headers: { 'sec-websocket-protocol': `wt.${mutate(random, WISHES).toString('hex')}` } });
  const [read, head] = random.pick([
    [readRequestHead, REQUEST],
    [readResponseHead, [':status', '200']],
    [readTrailers, []],
  ]);
  const check = () => {
    const section = someFields(random, head, 0.15);
    read(section);
    assert.doesNotMatch(section.join(''), /[\0\r\n]/);
    return 'valid';
  };
  return tolerate((error) => error instanceof MalformedMessage, check).replace(/".*"|'.*'/s, '');
}
