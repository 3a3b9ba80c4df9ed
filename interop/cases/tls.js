import { both, KB, PACED, PLAIN, SMALL } from './common.js';

const serverHello = ({ connection }) => connection.message('server', 'ServerHello');

function cipherCase(name, cipher) {
  return {
    name,
    title: cipher,
    work: { files: [100 * KB] },
    quillon: { cipher },
    evidence: { 'the ServerHello chose it': ({ connection }) => connection.suite.name === cipher },
    off: { quillon: { cipher: 'TLS_AES_128_GCM_SHA256' } },
  };
}

function groupCase(name, group, offGroup = 'X25519') {
  return {
    name,
    title: `Key exchange by ${group}`,
    work: SMALL,
    quillon: { groups: [group] },
    evidence: { 'the ServerHello chose it': (seen) => serverHello(seen).group === group },
    off: { quillon: { groups: [offGroup] } },
  };
}

function certificateCase(keyType, title, schemes) {
  return {
    name: keyType,
    title,
    work: SMALL,
    server: { identity: { keyType } },
    evidence: {
      "the server's CertificateVerify used it": ({ connection }) =>
        schemes.includes(connection.message('server', 'CertificateVerify').scheme),
    },
    off: PLAIN,
  };
}

function keyUpdateCase(initiator) {
  const bothEndsFollowed = ({ connection }) => {
    const packets = connection.packets.filter(({ generation }) => generation > 0);
    const firsts = packets.filter(
      (packet, index) => packets.findIndex((it) => it.generation === packet.generation) === index,
    );
    return firsts.some(
      ({ from, generation }) =>
        from === initiator && packets.some((it) => it.from !== from && it.generation === generation),
    );
  };
  return {
    name: `key-update-${initiator}`,
    title: `Key update by the ${initiator}`,
    ...PACED,
    [initiator]: { keyUpdate: true },
    evidence: { [`the ${initiator} flipped the key phase and the other end followed`]: bothEndsFollowed },
    off: PLAIN,
  };
}

function tookEarlyRequest({ connection }) {
  const finished = connection.frames('client', 'CRYPTO').find(({ packet }) => packet.type === 'handshake');
  const finishedAt = finished?.packet.datagram.departedAt ?? Infinity;
  const isAnsweredEarly = ({ id }) =>
    connection
      .frames('server', 'STREAM')
      .some((frame) => frame.id === id && frame.packet.datagram.arrivedAt < finishedAt);
  return connection
    .frames('client', 'STREAM')
    .filter(({ id, packet }) => id % 4 === 0 && packet.type === '0rtt')
    .some((frame) => isAnsweredEarly(frame) || connection.acknowledgements(frame.packet).length > 0);
}

const TWO_CONNECTIONS = { files: [KB, KB], reconnect: true };

export const TLS_CASES = [
  cipherCase('chacha20', 'TLS_CHACHA20_POLY1305_SHA256'),
  cipherCase('aes256', 'TLS_AES_256_GCM_SHA384'),
  groupCase('x25519', 'X25519', 'P-256'),
  groupCase('p256', 'P-256'),
  { ...groupCase('post-quantum', 'X25519MLKEM768'), quillon: {} },
  {
    name: 'hello-retry',
    title: 'HelloRetryRequest',
    work: SMALL,
    server: ({ groupWithoutShare = 'P-384' }) => ({ groups: [groupWithoutShare] }),
    evidence: { 'the server sent one': ({ connection }) => connection.message('server', 'HelloRetryRequest') },
    off: PLAIN,
  },
  certificateCase('rsa', 'An RSA certificate', [0x0804, 0x0805, 0x0806]),
  certificateCase('ed25519', 'An Ed25519 certificate', [0x0807]),
  {
    name: 'client-certificate',
    title: 'A client certificate',
    work: SMALL,
    ...both({ clientCertificate: true }),
    evidence: {
      'the client signed the handshake': ({ connection }) => connection.message('client', 'CertificateVerify'),
    },
    off: PLAIN,
  },
  {
    name: 'resumption',
    title: 'Resumption',
    work: TWO_CONNECTIONS,
    ...both({ resume: true }),
    waits: true,
    evidence: { "the second connection's ServerHello accepted a ticket": (seen) => serverHello(seen).resumed },
    // A browser resumes whenever it can.
    off: { ...PLAIN, server: { noTickets: true } },
  },
  {
    name: '0-rtt',
    title: '0-RTT',
    needs: 'http',
    work: TWO_CONNECTIONS,
    ...both({ resume: true, earlyData: true }),
    // Time for the client to send its request before the server's answer ends early data.
    network: { delay: 150 },
    waits: true,
    evidence: {
      'the server accepted early data': ({ connection }) =>
        connection.message('server', 'EncryptedExtensions').earlyData,
      'it acknowledged or answered a request of a 0-RTT packet': tookEarlyRequest,
    },
    off: { server: { resume: true }, client: { resume: true } },
  },
  keyUpdateCase('client'),
  keyUpdateCase('server'),
];
