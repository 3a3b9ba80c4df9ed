// A capture in forms for people: text, and a pcap for Wireshark.

function describeFrame({ type, ...fields }) {
  const show = (value) => {
    if (!Buffer.isBuffer(value)) return JSON.stringify(value);
    return value.length > 24 ? `${value.toString('hex', 0, 8)}..(${value.length})` : value.toString('hex');
  };
  return [type, ...Object.entries(fields).map(([name, value]) => `${name}=${show(value)}`)].join(' ');
}

function describePacket({ type, version, destination, token, number, generation, frames }) {
  const head = [type, version > 1 && `v=${version.toString(16)}`, destination && `to=${destination.toString('hex')}`];
  if (token?.length > 0) head.push(`token=${token.toString('hex', 0, 8)}`);
  if (frames) head.push(`#${number}`, generation > 0 && `keys=${generation}`);
  return `    ${head.filter(Boolean).join(' ')}: ${frames?.map(describeFrame).join('; ') ?? '(not opened)'}`;
}

export function toText({ datagrams }) {
  const lines = datagrams.flatMap(({ from, arrivedAt, bytes, path, fate, packets }) => [
    `${(arrivedAt - datagrams[0].arrivedAt).toFixed(1)} ms ${from} path=${path} ${bytes.length} bytes ${fate}`,
    ...packets.map(describePacket),
  ]);
  return `${lines.join('\n')}\n`;
}

/** The lines of a key log that belong to this capture. */
export function toKeyLog({ connections }, keyLog) {
  const randoms = connections.map((it) => it.message('client', 'ClientHello')?.random.toString('hex'));
  const lines = keyLog.split('\n').filter((line) => randoms.includes(line.split(' ')[1] ?? ''));
  return `${[...new Set(lines)].join('\n')}\n`;
}

const RAW_IPV4 = 228;
const SERVER_PORT = 443;

function pcapRecord({ from, client, bytes, arrivedAt }) {
  const size = 28 + bytes.length;
  const microseconds = Math.round((performance.timeOrigin + arrivedAt) * 1000);
  const head = Buffer.alloc(44);
  for (const [index, value] of [Math.floor(microseconds / 1e6), microseconds % 1e6, size, size].entries()) {
    head.writeUInt32BE(value, 4 * index);
  }
  head.set([0x45, 0, size >> 8, size & 0xff, 0, 0, 0, 0, 64, 17, 0, 0, 127, 0, 0, 1, 127, 0, 0, 1], 16);
  head.writeUInt16BE(from === 'client' ? client.port : SERVER_PORT, 36);
  head.writeUInt16BE(from === 'client' ? SERVER_PORT : client.port, 38);
  head.writeUInt16BE(size - 20, 40);
  return [head, bytes];
}

/** Every datagram as it reached the relay, dropped ones too. The server appears as 127.0.0.1:443. */
export function toPcap({ datagrams }) {
  const head = Buffer.alloc(24);
  for (const [index, value] of [0xa1b2c3d4, 0x00020004, 0, 0, 0xffff, RAW_IPV4].entries()) {
    head.writeUInt32BE(value, 4 * index);
  }
  return Buffer.concat([head, ...datagrams.flatMap(pcapRecord)]);
}
