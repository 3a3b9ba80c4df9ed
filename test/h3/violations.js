// Each rule that a peer can break, and the exact error code that it gets.
import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { H3ErrorCode } from '../../dist/h3/index.js';
import {
  bytes,
  data,
  Frame,
  frame,
  GET,
  headers,
  hex,
  OK,
  POST,
  PRIORITY_UPDATE,
  RESERVED,
  recordingExtension,
  reply,
  SESSION,
  TUNNEL,
  withClient,
  withServer,
} from './peer.js';

const HTTP2_FRAMES = [0x02, 0x06, 0x08, 0x09];
const CRITICAL_STREAMS = { control: 0, encoder: 2, decoder: 3 };
/** Sets the capacity to 220, and inserts `:authority: a`. */
const ONE_ENTRY = hex('3fbd01 c00161');

const withoutSettings = (act) => Object.assign(act, { settings: null });
const firstFrame = (...parts) => withoutSettings(({ peer }) => peer.uni(0, ...parts));
const settings = (...parts) => firstFrame(frame(Frame.settings, ...parts));
const onControl =
  (...parts) =>
  ({ control }) =>
    control.write(...parts);
const onUni =
  (...parts) =>
  ({ peer }) =>
    peer.uni(...parts);
const datagram =
  (payload) =>
  ({ peer }) =>
    peer.quic.sendDatagram(payload);
/** A request stream, and the head that the peer's role would send on it. */
const open = ({ peer, ask }) => (ask ? [ask().stream, headers(OK)] : [peer.bidi(), headers(POST)]);
const beforeHead =
  (...parts) =>
  (context) =>
    open(context)[0].end(...parts);
const afterHead =
  (...parts) =>
  (context) => {
    const [stream, head] = open(context);
    stream.end(head, ...parts);
  };
const section = (text, instructions) => (context) => {
  if (instructions) context.peer.uni(2, instructions);
  context.run(50);
  open(context)[0].end(frame(Frame.headers, hex(text)));
};
const each = (values, name, act) => Object.fromEntries(values.map((value) => [`${name} ${value}`, act(value)]));

const EITHER_ROLE = {
  H3_MISSING_SETTINGS: {
    '9114 §6.2.1 GOAWAY comes first': firstFrame(frame(Frame.goaway, 0)),
    '9114 §9 an unknown frame comes first': firstFrame(frame(RESERVED)),
  },
  H3_STREAM_CREATION_ERROR: {
    '9114 §6.2.1 a second control stream': onUni(0),
    ...each([2, 3], '9204 §4.2 a second stream of type', (type) => ({ peer }) => [peer.uni(type), peer.uni(type)]),
  },
  H3_CLOSED_CRITICAL_STREAM: {
    '9114 §6.2.1 the control stream ends': ({ control }) => control.end(),
    '9114 §6.2.1 the control stream is reset': ({ control }) => control.stream.reset(0),
    ...each(
      [2, 3],
      '9204 §4.2 the end of a stream of type',
      (type) =>
        ({ peer }) =>
          peer.uni(type).end(),
    ),
    ...each([2, 3], '9204 §4.2 the reset of a stream of type', (type) => ({ peer, run }) => {
      const { stream } = peer.uni(type);
      run();
      stream.reset(0);
    }),
    ...each(Object.keys(CRITICAL_STREAMS), '9114 §6.2.1, 9204 §4.2 STOP_SENDING for', (name) =>
      withoutSettings(({ peer, run }) => {
        peer.uni(0, frame(Frame.settings, 1, 4096));
        peer.uni(2, ONE_ENTRY);
        run();
        peer.from(CRITICAL_STREAMS[name]).stream.stopSending(0);
      }),
    ),
  },
  H3_FRAME_UNEXPECTED: {
    '9114 §4.1 DATA before HEADERS': beforeHead(data('x')),
    '9114 §4.1 DATA after trailers': afterHead(headers(['a', 'b']), data('x')),
    '9114 §4.1 HEADERS after trailers': afterHead(headers(['a', 'b']), headers(['a', 'b'])),
    '9114 §7.2.4 a second SETTINGS': onControl(frame(Frame.settings)),
    ...each(['data', 'headers', 'pushPromise'], '9114 §7.2 on the control stream:', (name) =>
      onControl(frame(Frame[name], 0, 0)),
    ),
    ...each(['cancelPush', 'settings', 'goaway', 'maxPushId'], '9114 §7.2 on a request stream:', (name) =>
      afterHead(frame(Frame[name], 0)),
    ),
    ...each(HTTP2_FRAMES, '9114 §7.2.8 on the control stream: type', (type) => onControl(frame(type))),
    ...each(HTTP2_FRAMES, '9114 §7.2.8 on a request stream: type', (type) => beforeHead(frame(type))),
    '9218 §7.2 PRIORITY_UPDATE on a request stream': afterHead(frame(PRIORITY_UPDATE, 0, 'u=1')),
  },
  H3_FRAME_ERROR: {
    '9114 §7.1 GOAWAY is empty': onControl(frame(Frame.goaway)),
    '9114 §7.1 GOAWAY has bytes left over': onControl(frame(Frame.goaway, 0, 0)),
    '9114 §7.1 GOAWAY claims a megabyte': onControl(Frame.goaway, 1e6),
    '9114 §7.1 CANCEL_PUSH is cut off': onControl(frame(Frame.cancelPush, hex('40'))),
    '9114 §7.1 a setting has no value': settings(6),
    '9114 §7.1 the stream ends in a type': afterHead(hex('40')),
    '9114 §7.1 the stream ends before a length': afterHead(Frame.data),
    '9114 §7.1 the stream ends in DATA': afterHead(Frame.data, 5, 'abc'),
    '9114 §7.1 the stream ends in HEADERS': beforeHead(Frame.headers, 5, 0, 0),
    '9114 §7.1 the stream ends in a reserved frame': afterHead(RESERVED, 5, 0),
    "an extension's signal in the middle of a stream": (context) => {
      context.h3.extension = recordingExtension();
      afterHead(0x41, 0)(context);
    },
  },
  H3_SETTINGS_ERROR: {
    '9114 §7.2.4 a setting comes twice': settings(6, 1000, 6, 1000),
    ...each([0, 2, 3, 4, 5], "9114 §7.2.4.1 HTTP/2's setting", (id) => settings(id, 0)),
    '9297 §2.1.1 H3_DATAGRAM is 2': settings(0x33, 2),
    '8441 §3 ENABLE_CONNECT_PROTOCOL is 2': settings(8, 2),
  },
  H3_ID_ERROR: {
    '9114 §5.2 GOAWAY raises its id': ({ control, ask }) => {
      ask?.();
      control.write(frame(Frame.goaway, 4), frame(Frame.goaway, 8));
    },
    '9114 §7.2.3 CANCEL_PUSH for no push': onControl(frame(Frame.cancelPush, 0)),
  },
  H3_DATAGRAM_ERROR: {
    '9297 §2.1 an empty datagram': datagram(bytes()),
    '9297 §2.1 a Quarter Stream ID is cut off': datagram(hex('40')),
    '9297 §2.1 a Quarter Stream ID of 2^60': datagram(hex('d000000000000000')),
  },
  QPACK_DECOMPRESSION_FAILED: {
    '9204 §2.2.1 the Required Insert Count is too small': section('0000 10', ONE_ENTRY),
    '9204 §2.2.3 a reference below the table': section('0200 81', ONE_ENTRY),
    '9204 §2.2.3 a reference to an evicted entry': section('0200 80', bytes(ONE_ENTRY, hex('20'))),
    '9204 §3.1 static entry 99': section('0000 ff24'),
    '9204 §4.5.1 no prefix': section(''),
    '9204 §4.5.1.1 an encoded count past the range': section('ff02 00'),
    '9204 §4.5.1.1 a count that no encoder could have reached': section('ff00 00'),
    '9204 §4.5.1.1 a count of 0 encoded as 1': section('0100'),
    '9204 §4.5.1.2 a negative Base': section('0281', ONE_ENTRY),
    '9204 §4.1.2 a string is cut off': section('0000 5105 61'),
    '7541 §5.2 padding of zeros': section('0000 5181 00'),
    '7541 §5.2 padding of a whole byte': section('0000 5182 07ff'),
    '7541 §5.2 EOS in a string': section('0000 5184 ffffffff'),
  },
  QPACK_ENCODER_STREAM_ERROR: {
    '9204 §2.2.3 a duplicate of no entry': onUni(2, ONE_ENTRY, hex('01')),
    '9204 §2.2.3 the name of an evicted entry': onUni(2, ONE_ENTRY, hex('20 3fbd01 8000')),
    '9204 §3.1 static entry 99': onUni(2, ONE_ENTRY, hex('ff24')),
    '9204 §3.2.2 an entry before a capacity': onUni(2, hex('c000')),
    '9204 §3.2.2 an entry larger than the table': onUni(2, hex('3f0b c00161')),
    '9204 §4.3.1 a capacity above the maximum': onUni(2, hex('3fe21f')),
    '9204 §7.4 a huge string, before it arrives': onUni(2, ONE_ENTRY, hex('c07fffff7f')),
    '9204 §7.4 an endless integer': onUni(2, hex('3f ffffffffffffffffff')),
  },
  QPACK_DECODER_STREAM_ERROR: {
    '9204 §4.4.1 an acknowledgment of no section': onUni(3, hex('80')),
    '9204 §4.4.3 an increment of 0': onUni(3, hex('00')),
    '9204 §4.4.3 an increment past what was sent': onUni(3, hex('01')),
    '9204 §7.4 an endless integer': onUni(3, hex('7f ffffffffffffffffff')),
  },
};

const FROM_A_CLIENT = {
  H3_STREAM_CREATION_ERROR: { '9114 §6.2.2 a push stream': onUni(1, 0) },
  H3_FRAME_UNEXPECTED: {
    '9114 §4.4 HEADERS in a tunnel': ({ peer }) => peer.bidi(headers(TUNNEL), headers(['a', 'b'])),
    '9114 §7.2.5 PUSH_PROMISE': afterHead(frame(Frame.pushPromise, 0)),
  },
  H3_FRAME_ERROR: { '9114 §7.1 MAX_PUSH_ID has bytes left over': onControl(frame(Frame.maxPushId, 0, 0)) },
  H3_ID_ERROR: {
    '9114 §7.2.7 MAX_PUSH_ID falls': onControl(frame(Frame.maxPushId, 5), frame(Frame.maxPushId, 4)),
    '9218 §7.2 PRIORITY_UPDATE for no request stream': onControl(frame(PRIORITY_UPDATE, 2, 'u=1')),
    '9218 §7.2 PRIORITY_UPDATE for no push': onControl(frame(PRIORITY_UPDATE + 1, 0, 'u=1')),
  },
};

const FROM_A_SERVER = {
  H3_STREAM_CREATION_ERROR: {
    '9114 §6.1 a bidirectional stream': ({ peer }) => peer.bidi(0),
    "9114 §6.1 a bidirectional stream without the extension's signal": ({ peer, h3 }) => {
      h3.extension = recordingExtension();
      peer.bidi(0);
    },
  },
  H3_FRAME_UNEXPECTED: {
    '9114 §4.1 DATA after an interim response': beforeHead(headers([':status', '100']), data('x')),
    '9114 §4.4 HEADERS in a tunnel': ({ ask }) =>
      ask({ method: 'CONNECT' }).stream.write(headers(OK), headers(['a', 'b'])),
    '9114 §7.2.7 MAX_PUSH_ID': onControl(frame(Frame.maxPushId, 0)),
    '9218 §7.2 PRIORITY_UPDATE': onControl(frame(PRIORITY_UPDATE, 0, 'u=1')),
  },
  H3_ID_ERROR: {
    '9114 §4.6 a push stream': onUni(1, 0),
    '9114 §7.2.5 PUSH_PROMISE': beforeHead(frame(Frame.pushPromise, 0, 0, 0)),
    '9114 §7.2.6 GOAWAY for no request stream': onControl(frame(Frame.goaway, 2)),
    '9114 §7.2.6 GOAWAY of 2^62 - 1': onControl(frame(Frame.goaway, hex('ffffffffffffffff'))),
  },
};

function expectConnectionErrors(t, setUp, table) {
  for (const [code, cases] of Object.entries(table)) {
    for (const [name, act] of Object.entries(cases)) {
      const context = setUp({ settings: act.settings });
      act(context);
      context.run();
      t.equal(context.peer.closedWith, code, `RFC ${name}`);
    }
  }
}

t.test('connection errors of a server', async (t) => {
  for (const table of [EITHER_ROLE, FROM_A_CLIENT]) expectConnectionErrors(t, withServer, table);
});

t.test('connection errors of a client', async (t) => {
  for (const table of [EITHER_ROLE, FROM_A_SERVER]) expectConnectionErrors(t, withClient, table);
});

const without = (fields, name) => fields.toSpliced(fields.indexOf(name), 2);
const replacing = (fields, name, value) => fields.with(fields.indexOf(name) + 1, value);

/** Fields that no message may have (RFC 9114 §4.2, §4.3, §10.3). */
const BAD_FIELDS = [
  ['Upper', 'x'],
  ['', 'x'],
  ['a b', 'x'],
  ['a:b', 'x'],
  ['\xe9', 'x'],
  ...['\r', '\n', '\0', '\x7f'].map((character) => ['a', `x${character}y`]),
  ...['connection', 'keep-alive', 'proxy-connection', 'transfer-encoding', 'upgrade'].map((name) => [name, 'x']),
  ['te', 'gzip'],
  [':unknown', 'x'],
];
const BAD_LENGTHS = [
  ...['', 'x', '-1', '+0', '0x0', '1e0', '9'.repeat(20)].map((value) => ['content-length', value]),
  ['content-length', '0', 'content-length', '1'],
];

/** What may not follow `head`, which includes what may not be in it. */
const malformedMessages = (head) => [
  ...[...BAD_FIELDS, ...BAD_LENGTHS, head.slice(0, 2)].map((field) => [[...head, ...field]]),
  ...[...BAD_FIELDS, ['te', 'trailers'], head].map((trailers) => [head, trailers]),
  [['a', 'b', ...head]],
  [[]],
  [[...head, 'content-length', '2'], 'abc'],
  [[...head, 'content-length', '2'], 'a'],
  [[...head, 'content-length', '2']],
];
const encodeMessage = (parts) => parts.map((part) => (typeof part === 'string' ? data(part) : headers(part)));

const MALFORMED_REQUESTS = [
  ...[':method', ':scheme', ':authority', ':path'].flatMap((name) => [
    without(GET, name),
    replacing(GET, name, ''),
    replacing(GET, name, 'a b'),
  ]),
  ...['x', '*', '/a\tb'].map((path) => replacing(GET, ':path', path)),
  ...['user@localhost', 'localhost/x'].map((authority) => replacing(GET, ':authority', authority)),
  [...GET, ...OK],
  [...GET, 'host', 'other'],
  [...without(GET, ':authority'), 'host', ''],
  [...without(GET, ':authority'), 'host', 'a', 'host', 'b'],
  [...GET, ':protocol', 'test'],
  [...TUNNEL, ':scheme', 'https'],
  [...TUNNEL, ':path', '/'],
  without(TUNNEL, ':authority'),
  replacing(TUNNEL, ':authority', 'localhost'),
  without(SESSION, ':path'),
  without(SESSION, ':scheme'),
].map((head) => [head]);

t.test('RFC 9114 §4.1.2: a malformed request gets H3_MESSAGE_ERROR, and the connection lives', async (t) => {
  const { peer, run, requests, h3 } = withServer();
  for (const parts of [...malformedMessages(POST), ...MALFORMED_REQUESTS]) {
    const stream = peer.bidi().end(...encodeMessage(parts));
    run();
    t.equal(stream.resetWith, 'H3_MESSAGE_ERROR', JSON.stringify(parts));
  }
  t.same(
    requests.map(({ failure }) => failure.kind),
    ['malformed'],
    'only the one with too little content began',
  );
  t.same([peer.closedWith, h3.activeRequests], [undefined, 0]);
});

t.test('RFC 9114 §4.1.2: a malformed response fails its request, and the connection lives', async (t) => {
  const { peer, run, ask } = withClient();
  const statuses = ['', '20', '2000', '099', 'abc', '101'].map((status) => [[':status', status]]);
  const others = [
    [[...OK, ':path', '/']],
    [[...OK, 'te', 'trailers']],
    [[':status', '204'], 'x'],
    [[':status', '304'], 'x'],
  ];
  for (const parts of [...malformedMessages(OK), ...statuses, ...others]) {
    const { request, stream } = ask({ method: 'POST' }, { end: false });
    stream.end(...encodeMessage(parts));
    run();
    t.same([request.failure?.kind, stream.resetWith], ['malformed', 'H3_MESSAGE_ERROR'], JSON.stringify(parts));
  }
  t.equal(peer.closedWith, undefined);
});

t.test('other stream errors', async (t) => {
  const { peer, run } = withServer({ settings: [0x33, 1] });
  const empty = peer.bidi().end(frame(RESERVED));
  const overflow = peer.bidi(frame(Frame.headers, hex('0000 ff ffffffffffffffffff01')));
  const plain = peer.bidi(headers(POST));
  const unknown = peer.uni(RESERVED, 'x');
  run();
  peer.quic.sendDatagram(bytes(plain.stream.id / 4, 'x'));
  run();
  t.equal(empty.resetWith, 'H3_REQUEST_INCOMPLETE', 'RFC 9114 §4.1 a stream ends without a request');
  t.equal(overflow.resetWith, 'QPACK_DECOMPRESSION_FAILED', 'RFC 9204 §7.4 an integer too large to decode');
  t.equal(plain.resetWith, 'H3_DATAGRAM_ERROR', 'RFC 9297 §2 a datagram for a POST');
  t.equal(unknown.stoppedWith, 'H3_STREAM_CREATION_ERROR', 'RFC 9114 §6.2 an unknown stream type');
  t.equal(peer.closedWith, undefined);
});

t.test('what a server must tolerate', async (t) => {
  const huge = (last) => hex(`ffffffffffffff${last}`);
  const { peer, control, run } = withServer({
    serve: (exchange) => reply(exchange),
    settings: [RESERVED, 5, huge('f0'), 1, huge('f1'), 1],
  });
  peer.uni().end();
  peer.uni(hex('40')).end();
  peer.uni().stream.reset(0);
  peer.uni(3, hex('48'));
  peer.quic.sendDatagram(hex('cfffffffffffffff'));
  control.write(
    frame(RESERVED, 'x'),
    frame(Frame.maxPushId, 3),
    frame(Frame.maxPushId, 3),
    frame(PRIORITY_UPDATE, 400, '!'),
  );
  const streams = [
    [frame(RESERVED), headers(POST), frame(RESERVED, 'x'), data(''), data('x'), headers([]), frame(RESERVED)],
    [headers([...without(GET, ':authority'), 'host', 'localhost', 'te', 'trailers'])],
    [headers([...GET, 'host', 'localhost', 'content-length', '0', 'content-length', '0'])],
    [headers(replacing(replacing(GET, ':method', 'OPTIONS'), ':path', '*'))],
    [headers([':method', 'GET', ':scheme', 'other', ':path', ''])],
  ].map((parts) => peer.bidi().end(...parts));
  peer.bidi(headers(POST)).cancel(RESERVED);
  peer.bidi(Frame.headers, 20).cancel(H3ErrorCode.H3_NO_ERROR);
  run();
  t.same(
    streams.map((stream) => stream.frames()),
    Array(streams.length).fill([OK, 'hello']),
  );
  t.equal(peer.closedWith, undefined);
});

t.test('a damaged message never throws, and never leaves its exchange behind', async (t) => {
  const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 });
  for (const setUp of [() => withServer({ serve: (exchange) => reply(exchange) }), withClient]) {
    let context = setUp();
    const property = fc.property(damage, (changes) => {
      if (context.peer.closedWith) context = setUp();
      const [stream, head] = open(context);
      const wire = bytes(head, data('content'), frame(RESERVED, 'x'), headers(['sum', 'abcdef']));
      for (const [at, value] of changes) wire[at % wire.length] = value;
      stream.end(wire);
      context.run();
      // The damage can make a valid section that waits for table entries.
      for (const exchange of context.h3.exchanges.values()) if (exchange.blockedSection) exchange.abort();
      context.run(1);
      assert.equal(context.h3.activeRequests, 0);
      assert.match(context.peer.closedWith ?? 'H3_', /^(H3|QPACK)_/);
    });
    t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 50 }));
  }
});
