import { Cursor, concat, varint, withLength } from './wire.js';

const INTEGERS = {
  max_idle_timeout: 0x01,
  max_udp_payload_size: 0x03,
  initial_max_data: 0x04,
  initial_max_stream_data_bidi_local: 0x05,
  initial_max_stream_data_bidi_remote: 0x06,
  initial_max_stream_data_uni: 0x07,
  initial_max_streams_bidi: 0x08,
  initial_max_streams_uni: 0x09,
  ack_delay_exponent: 0x0a,
  max_ack_delay: 0x0b,
  active_connection_id_limit: 0x0e,
  max_datagram_frame_size: 0x20,
};
export const PARAMETER_IDS = {
  ...INTEGERS,
  original_destination_connection_id: 0x00,
  stateless_reset_token: 0x02,
  disable_active_migration: 0x0c,
  preferred_address: 0x0d,
  initial_source_connection_id: 0x0f,
  retry_source_connection_id: 0x10,
  version_information: 0x11,
  reset_stream_at: 0x1d,
  grease_quic_bit: 0x2ab2,
  min_ack_delay: 0xff04de1b,
  early_min_ack_delay: 0xff02de1a,
};
const NAME_BY_ID = new Map(Object.entries(PARAMETER_IDS).map(([name, id]) => [id, name]));

/** Values are integers or bytes; undefined ones are left out. `raw` is appended as it is. */
export function writeParameters({ raw = [], ...parameters }) {
  const given = Object.entries(parameters).filter(([, value]) => value !== undefined);
  const encode = (value) => withLength(typeof value === 'object' ? value : varint(value));
  return concat(...given.map(([name, value]) => concat(varint(PARAMETER_IDS[name]), encode(value))), raw);
}

/** Unknown parameters stand under their ids. */
export function readParameters(bytes) {
  const parameters = {};
  for (const cursor = new Cursor(bytes); cursor.left > 0; ) {
    const id = cursor.varint();
    const name = NAME_BY_ID.get(id) ?? id;
    const value = cursor.bytes(cursor.varint());
    if (name in parameters) throw new Error(`The endpoint sent ${name} twice`);
    parameters[name] = name in INTEGERS ? new Cursor(value).varint() : value;
  }
  return parameters;
}
