// Each rule that a peer can break with frames or transport parameters, and the error that answers it.
import t from 'tap';
import { LAYOUTS, writeFrame } from '../../support/scripted-peer/frames.js';
import {
  ackOf,
  concat,
  hex,
  MAX_VARINT,
  Message,
  PING,
  ROLES,
  ScriptedPeer,
  uint,
  V1,
  V2,
  varint,
  writeMessage,
} from '../../support/scripted-peer/index.js';

const transport = {
  initialStreamWindow: 100,
  initialConnectionWindow: 150,
  maxBidirectionalStreams: 3,
  maxUnidirectionalStreams: 3,
};
const stream = (id, offset, length, fin) => ({ type: 'STREAM', id, offset, data: Buffer.alloc(length), fin });
const reset = (id, finalSize, code = 0) => ({ type: 'RESET_STREAM', id, code, finalSize });
const resetAt = (id, finalSize, reliableSize, code = 0) => ({
  ...reset(id, finalSize, code),
  type: 'RESET_STREAM_AT',
  reliableSize,
});
const TOO_MANY_STREAMS = 2n ** 60n + 1n;

/** By error and rule: the frames, given the ids of streams in each state and the peer. */
const FRAME_RULES = {
  FLOW_CONTROL_ERROR: {
    '§4.1 data past the stream limit': ({ bidi }) => [stream(bidi, 100, 1)],
    '§4.1 data past the connection limit': ({ bidi, uni }) => [stream(bidi, 99, 1), stream(uni, 50, 1)],
    '§4.5 a FIN past the stream limit': ({ bidi }) => [stream(bidi, 101, 0, true)],
    '§4.5 a reset past the stream limit': ({ bidi }) => [reset(bidi, 101)],
    '§4.5 resets past the connection limit': ({ bidi, uni }) => [reset(bidi, 100), reset(uni, 51)],
    'RESET_STREAM_AT past the stream limit': ({ bidi }) => [resetAt(bidi, 101, 1)],
    'RESET_STREAM_AT past the connection limit': ({ bidi, uni }) => [resetAt(bidi, 100, 1), resetAt(uni, 51, 1)],
  },
  FINAL_SIZE_ERROR: {
    '§4.5 a FIN that moves up': ({ bidi }) => [stream(bidi, 5, 1, true), stream(bidi, 6, 1, true)],
    '§4.5 a FIN that moves down': ({ bidi }) => [stream(bidi, 5, 1, true), stream(bidi, 4, 1, true)],
    '§4.5 a FIN below received data': ({ bidi }) => [stream(bidi, 5, 5), stream(bidi, 0, 9, true)],
    '§4.5 data past a FIN': ({ bidi }) => [stream(bidi, 5, 1, true), stream(bidi, 6, 1)],
    '§4.5 data past a reset': ({ bidi }) => [reset(bidi, 5), stream(bidi, 5, 1)],
    '§4.5 a reset below received data': ({ bidi }) => [stream(bidi, 0, 5), reset(bidi, 4)],
    '§4.5 a reset that differs from the FIN': ({ bidi }) => [stream(bidi, 0, 5, true), reset(bidi, 6)],
    '§4.5 two resets that differ': ({ bidi }) => [reset(bidi, 5), reset(bidi, 6)],
    'RESET_STREAM_AT that changes the final size': ({ bidi }) => [resetAt(bidi, 9, 5), resetAt(bidi, 8, 4)],
  },
  STREAM_LIMIT_ERROR: {
    '§4.6 one bidirectional stream too many': ({ bidi }) => [stream(bidi + 12, 0, 1)],
    '§4.6 one unidirectional stream too many': ({ uni }) => [stream(uni + 12, 0, 1)],
    '§4.6 the same by RESET_STREAM': ({ bidi }) => [reset(bidi + 12, 0)],
    '§4.6 the same by STOP_SENDING': ({ bidi }) => [{ type: 'STOP_SENDING', id: bidi + 12 }],
    '§4.6 the same by MAX_STREAM_DATA': ({ bidi }) => [{ type: 'MAX_STREAM_DATA', id: bidi + 12 }],
    '§4.6 the same by STREAM_DATA_BLOCKED': ({ uni }) => [{ type: 'STREAM_DATA_BLOCKED', id: uni + 12 }],
    '§4.6 a stream id above 2^32': ({ bidi }) => [stream(2 ** 40 + bidi, 0, 1)],
  },
  STREAM_STATE_ERROR: {
    '§19.4 RESET_STREAM on a send-only stream': ({ sendOnly }) => [reset(sendOnly, 0)],
    '§19.4 RESET_STREAM on an unopened stream': ({ unopened }) => [reset(unopened, 0)],
    '§19.5 STOP_SENDING on an unopened stream': ({ unopened }) => [{ type: 'STOP_SENDING', id: unopened }],
    '§19.5 STOP_SENDING on a receive-only stream': ({ uni }) => [{ type: 'STOP_SENDING', id: uni }],
    '§19.8 STREAM on an unopened stream': ({ unopened }) => [stream(unopened, 0, 1)],
    '§19.8 STREAM on a send-only stream': ({ sendOnly }) => [stream(sendOnly, 0, 1)],
    '§19.10 MAX_STREAM_DATA on an unopened stream': ({ unopened }) => [{ type: 'MAX_STREAM_DATA', id: unopened }],
    '§19.10 MAX_STREAM_DATA on a receive-only stream': ({ uni }) => [{ type: 'MAX_STREAM_DATA', id: uni }],
    '§19.13 STREAM_DATA_BLOCKED on a send-only stream': ({ sendOnly: id }) => [{ type: 'STREAM_DATA_BLOCKED', id }],
    'RESET_STREAM_AT on a send-only stream': ({ sendOnly }) => [resetAt(sendOnly, 0, 0)],
    'RESET_STREAM_AT that changes the error code': ({ bidi }) => [resetAt(bidi, 9, 5, 1), resetAt(bidi, 9, 4, 2)],
    'RESET_STREAM that changes its error code': ({ bidi }) => [resetAt(bidi, 9, 5, 1), reset(bidi, 9, 2)],
  },
  FRAME_ENCODING_ERROR: {
    '§12.4 an unknown frame type': () => [hex('21')],
    '§12.4 an unknown frame type of 8 bytes': () => [varint(MAX_VARINT)],
    '§19.3.1 a first ACK range below zero': () => [hex('02 00 00 00 01')],
    '§19.3.1 an ACK gap below zero': () => [hex('02 00 00 01 00 00 00')],
    '§19.3 more ACK ranges than the packet holds': () => [concat(hex('02 00 00'), varint(MAX_VARINT), [0])],
    '§19.8 data past offset 2^62-1': ({ bidi }) => [stream(bidi, MAX_VARINT, 1)],
    '§19.11 MAX_STREAMS above 2^60, bidirectional': () => [{ type: 'MAX_STREAMS_BIDI', max: TOO_MANY_STREAMS }],
    '§19.11 MAX_STREAMS above 2^60, unidirectional': () => [{ type: 'MAX_STREAMS_UNI', max: TOO_MANY_STREAMS }],
    '§19.14 STREAMS_BLOCKED above 2^60, bidirectional': () => [{ type: 'STREAMS_BLOCKED_BIDI', max: TOO_MANY_STREAMS }],
    '§19.14 STREAMS_BLOCKED above 2^60, unidirectional': () => [{ type: 'STREAMS_BLOCKED_UNI', max: TOO_MANY_STREAMS }],
    '§19.15 an empty connection id': (_, peer) => [{ ...peer.newConnectionId(1), connectionId: [] }],
    '§19.15 a connection id of 21 bytes': (_, peer) => [{ ...peer.newConnectionId(1), connectionId: Buffer.alloc(21) }],
    '§19.15 Retire Prior To above the sequence number': (_, peer) => [peer.newConnectionId(1, 2)],
    'RESET_STREAM_AT with more reliable bytes than bytes': ({ bidi }) => [resetAt(bidi, 4, 5)],
  },
  CONNECTION_ID_LIMIT_ERROR: {
    '§5.1.1 more ids than active_connection_id_limit': (_, peer) =>
      Array.from({ length: peer.theirs.active_connection_id_limit ?? 2 }, (_, i) => peer.newConnectionId(i + 1)),
  },
  CRYPTO_BUFFER_EXCEEDED: {
    '§7.5 CRYPTO data far ahead': () => [{ type: 'CRYPTO', offset: 2 ** 24, data: 'x' }],
    '§19.6 CRYPTO data past offset 2^62-1': () => [{ type: 'CRYPTO', offset: MAX_VARINT, data: 'x' }],
  },
  PROTOCOL_VIOLATION: {
    '§12.4 a packet without frames': () => [],
    '§12.4 a frame type that is longer than it need be': () => [varint(1, 2)],
    '§13.1 an ACK for a packet that was never sent': () => [ackOf([1000])],
    '§13.1 an ACK for packet 2^62-1': () => [concat([2], varint(MAX_VARINT), [0, 0, 0])],
    '§19.15 one sequence number for two ids': (_, peer) => [
      peer.newConnectionId(1),
      { ...peer.newConnectionId(2), sequence: 1 },
    ],
    '§19.16 retiring an id that was never issued': () => [{ type: 'RETIRE_CONNECTION_ID', sequence: 100 }],
    '§19.16 retiring an id that has yet to be sent': () =>
      [1, 2].map((sequence) => ({ type: 'RETIRE_CONNECTION_ID', sequence })),
  },
};

function afterFrames(role, frames, options) {
  const peer = ScriptedPeer.connected(role, { transport, ...options });
  const ids = {
    bidi: peer.streamId('peer', 'bidi'),
    uni: peer.streamId('peer', 'uni'),
    unopened: peer.streamId('endpoint', 'bidi'),
    sendOnly: peer.openStream(false).id,
  };
  peer.send(...frames(ids, peer));
  return peer;
}

const versionInformation = (...versions) => ({ version_information: concat(...versions.map((v) => uint(v, 4))) });
const preferredAddress = (idLength) =>
  concat(hex('0a090909 01bb'), Buffer.alloc(18), [idLength], Buffer.alloc(idLength + 16, 1));

const BAD_PARAMETERS = {
  '§4.6 initial_max_streams_bidi above 2^60': { initial_max_streams_bidi: TOO_MANY_STREAMS },
  '§4.6 initial_max_streams_uni above 2^60': { initial_max_streams_uni: TOO_MANY_STREAMS },
  '§7.3 no initial_source_connection_id': { initial_source_connection_id: undefined },
  '§7.3 a wrong initial_source_connection_id': { initial_source_connection_id: Buffer.alloc(8) },
  '§7.4 a parameter twice': { raw: hex('04 01 00') },
  '§7.4 a value that is cut off': { raw: hex('01 02 00') },
  '§7.4 an integer with bytes after it': { max_idle_timeout: [1, 0] },
  '§7.4 an empty integer': { max_idle_timeout: [] },
  '§18.2 max_udp_payload_size below 1,200': { max_udp_payload_size: 1199 },
  '§18.2 ack_delay_exponent above 20': { ack_delay_exponent: 21 },
  '§18.2 max_ack_delay of 2^14': { max_ack_delay: 2 ** 14 },
  'min_ack_delay above max_ack_delay': { min_ack_delay: 25_001 },
  '§18.2 active_connection_id_limit below 2': { active_connection_id_limit: 1 },
  '§18.2 disable_active_migration with a value': { disable_active_migration: [1] },
  'reset_stream_at with a value': { reset_stream_at: [1] },
  'RFC 9368 §4 empty version_information': { version_information: [] },
  'RFC 9368 §4 version_information of 9 bytes': { version_information: hex('00000001 00000001 00') },
  'RFC 9368 §4 a Chosen Version of zero': versionInformation(0, V1),
  'RFC 9368 §4 an Available Version of zero': versionInformation(V1, V1, 0),
};
const BAD_PARAMETERS_FOR = {
  server: {
    '§18.2 original_destination_connection_id': { original_destination_connection_id: Buffer.alloc(8) },
    '§18.2 preferred_address': { preferred_address: preferredAddress(8) },
    '§18.2 retry_source_connection_id': { retry_source_connection_id: Buffer.alloc(8) },
    '§18.2 stateless_reset_token': { stateless_reset_token: Buffer.alloc(16) },
    'RFC 9368 §4 a Chosen Version that is not available': versionInformation(V1, V2),
  },
  client: {
    '§7.3 no original_destination_connection_id': { original_destination_connection_id: undefined },
    '§7.3 a wrong original_destination_connection_id': { original_destination_connection_id: Buffer.alloc(8) },
    '§7.3 retry_source_connection_id without a Retry': { retry_source_connection_id: Buffer.alloc(8) },
    '§18.2 a stateless_reset_token of 15 bytes': { stateless_reset_token: Buffer.alloc(15) },
    '§18.2 a preferred_address with an empty id': { preferred_address: preferredAddress(0) },
    '§18.2 a preferred_address with an id of 21 bytes': { preferred_address: preferredAddress(21) },
    '§18.2 a preferred_address that is cut off': { preferred_address: preferredAddress(8).subarray(0, -1) },
  },
};

function handshakeError(role, options) {
  const peer = new ScriptedPeer(role, options);
  peer.handshake();
  return peer.error;
}

/** A well-formed frame of each type. */
function everyFrame(peer) {
  const samples = { NEW_TOKEN: { token: 'token' }, NEW_CONNECTION_ID: peer.newConnectionId(1) };
  return [...Object.keys(LAYOUTS), 'STREAM'].map((type) => ({ type, ...samples[type] }));
}

for (const role of ROLES) {
  t.test(`a ${role} answers bad frames`, async (t) => {
    for (const [error, rules] of Object.entries(FRAME_RULES)) {
      for (const [rule, frames] of Object.entries(rules)) t.equal(afterFrames(role, frames).error, error, rule);
    }
    const withoutIds = (_, peer) => [peer.newConnectionId(1)];
    t.equal(afterFrames(role, withoutIds, { idLength: 0 }).error, 'PROTOCOL_VIOLATION', '§19.15 an id after none');
  });

  t.test(`a ${role} accepts frames at the edge of the rules`, async (t) => {
    const peer = afterFrames(role, ({ bidi, uni }, peer) => [
      stream(bidi + 8, 99, 1, true),
      reset(bidi + 8, 100),
      resetAt(uni + 8, 50, 50),
      { type: 'MAX_DATA', max: MAX_VARINT },
      { type: 'MAX_STREAM_DATA', id: bidi, max: MAX_VARINT },
      { type: 'MAX_STREAMS_BIDI', max: 2n ** 60n },
      { type: 'STREAMS_BLOCKED_UNI', max: 2n ** 60n },
      { type: 'DATA_BLOCKED', max: MAX_VARINT },
      { type: 'STOP_SENDING', id: bidi, code: MAX_VARINT },
      { type: 'PATH_RESPONSE' },
      peer.newConnectionId(1),
      peer.newConnectionId(1),
    ]);
    peer.wait(100);
    t.equal(peer.connection.closeReason, undefined);
    t.equal(peer.take('RESET_STREAM')[0].packet.type, '1rtt');
  });

  t.test(`§12.4 a ${role} answers frames that are cut off`, async (t) => {
    const frames = [...everyFrame(new ScriptedPeer(role)), ackOf([0], { ecn: [0, 0, 0] })];
    const forbidden = role === 'server' ? ['NEW_TOKEN'] : [];
    for (const frame of frames.filter(({ type }) => !forbidden.includes(type))) {
      const bytes = writeFrame(frame);
      if (bytes.length === 1) continue;
      t.equal(afterFrames(role, () => [bytes.subarray(0, -1)]).error, 'FRAME_ENCODING_ERROR', frame.type);
    }
  });

  t.test(`§12.4 a ${role} answers frames in the wrong type of packet`, async (t) => {
    const allowed = ['PING', 'CRYPTO', 'CONNECTION_CLOSE'];
    for (const frame of everyFrame(new ScriptedPeer(role)).filter(({ type }) => !allowed.includes(type))) {
      const errors = ['initial', 'handshake'].map((type) => {
        const peer = new ScriptedPeer(role);
        if (type === 'handshake') peer.sendHello();
        peer.sendPacket({ type }, frame);
        return peer.error;
      });
      t.same(errors, ['PROTOCOL_VIOLATION', 'PROTOCOL_VIOLATION'], frame.type);
    }
  });

  t.test(`§17.2, §17.3.1 a ${role} answers reserved bits`, async (t) => {
    for (const flipBits of [0x08, 0x10]) {
      const peer = ScriptedPeer.connected(role);
      peer.sendPacket({ flipBits }, PING);
      t.equal(peer.error, 'PROTOCOL_VIOLATION', 'short header');
    }
    for (const flipBits of [0x04, 0x08]) {
      const peer = new ScriptedPeer(role);
      peer.sendHello();
      peer.sendPacket({ type: 'handshake', flipBits }, PING);
      t.equal(peer.error, 'PROTOCOL_VIOLATION', 'long header');
    }
  });

  t.test(`a ${role} answers bad transport parameters`, async (t) => {
    for (const [rule, parameters] of Object.entries({ ...BAD_PARAMETERS, ...BAD_PARAMETERS_FOR[role] })) {
      t.equal(handshakeError(role, { parameters }), 'TRANSPORT_PARAMETER_ERROR', rule);
    }
    const parameters = versionInformation(V2, V1, V2);
    t.equal(handshakeError(role, { parameters }), 'VERSION_NEGOTIATION_ERROR', 'RFC 9368 §4 another Chosen Version');
  });

  t.test(`§7.4.2 a ${role} accepts unknown and extreme transport parameters`, async (t) => {
    const parameters = {
      max_idle_timeout: MAX_VARINT,
      max_udp_payload_size: MAX_VARINT,
      initial_max_data: MAX_VARINT,
      initial_max_streams_bidi: 2n ** 60n,
      ack_delay_exponent: 20,
      max_ack_delay: 2 ** 14 - 1,
      active_connection_id_limit: MAX_VARINT,
      // These two ids are the same as doubles.
      raw: concat(varint(MAX_VARINT), [1, 7], varint(MAX_VARINT - 31n), [0]),
    };
    t.equal(handshakeError(role, { parameters }), undefined);
  });

  t.test(`RFC 9001 §4 a ${role} answers bad CRYPTO data`, async (t) => {
    const late = new ScriptedPeer(role);
    const { data } = late.hello();
    late.sendPacket({ type: 'initial' }, { type: 'CRYPTO', data: concat(data, [1]) });
    t.equal(late.error, 'PROTOCOL_VIOLATION', '§4.1.3 data after the last message of a level');

    const ahead = new ScriptedPeer(role);
    ahead.sendPacket({ type: 'initial' }, { type: 'CRYPTO', offset: 500, data: 'x' }, ahead.hello());
    t.equal(ahead.error, 'PROTOCOL_VIOLATION', '§4.1.3 data that is left behind a gap');

    const unexpected = afterFrames(role, () => [{ type: 'CRYPTO', data: writeMessage(Message.finished) }]);
    t.equal(unexpected.error, 'CRYPTO_ERROR(10)', '§4.8 an alert');
  });
}

t.test('frames that only a server may send', async (t) => {
  const errorOf = (role, frame) => afterFrames(role, () => [frame]).error;
  t.equal(errorOf('server', { type: 'NEW_TOKEN', token: 'x' }), 'PROTOCOL_VIOLATION', '§19.7');
  t.equal(errorOf('client', { type: 'NEW_TOKEN', token: '' }), 'FRAME_ENCODING_ERROR', '§19.7 an empty token');
  t.equal(errorOf('server', { type: 'HANDSHAKE_DONE' }), 'PROTOCOL_VIOLATION', '§19.20');
});

t.test('§12.5, RFC 9001 §8.3 frames that 0-RTT packets may not carry', async (t) => {
  const types = ['CRYPTO', 'HANDSHAKE_DONE', 'PATH_RESPONSE', 'RETIRE_CONNECTION_ID'];
  for (const frame of [ackOf([0]), { type: 'NEW_TOKEN', token: 'x' }, ...types.map((type) => ({ type }))]) {
    const peer = new ScriptedPeer('server', { tls: { earlyData: true } });
    peer.sendHello({ early: true });
    peer.sendPacket({ type: '0rtt' }, frame);
    t.equal(peer.error, 'PROTOCOL_VIOLATION', frame.type);
  }
});

t.test('§18.2 a server without connection ids may not name a preferred address', async (t) => {
  const options = { idLength: 0, parameters: { preferred_address: preferredAddress(8) } };
  t.equal(handshakeError('client', options), 'TRANSPORT_PARAMETER_ERROR');
});
