import t from 'tap';
import { getCryptoProvider } from '../../dist/crypto/index.js';
import { connectPair } from '../support/network.js';

t.test(
  "RFC 9000 §10.3: a client's smallest packets are large enough to be answered by a stateless reset",
  async (t) => {
    const { network, client } = connectPair();
    const sizes = [];
    network.toServer.filter = ({ bytes }) => sizes.push(bytes.length);
    client.keepAlive = true;
    network.run(60_000);
    t.ok(sizes.length > 2, 'it sent ACKs and PINGs');
    t.equal(Math.min(...sizes), 43, 'quic-go answers none of 42 bytes or less');
  },
);

t.test('RFC 9000 §10.1.2: between two ends that keep alive, each round is one PING and its prompt ACK', async (t) => {
  const { network, client, server } = connectPair();
  client.keepAlive = server.keepAlive = true;
  network.run(2000);
  const sent = [];
  network.toClient.filter = () => sent.push({ by: 'server', at: network.now });
  network.toServer.filter = () => sent.push({ by: 'client', at: network.now });
  network.run(60_000);
  t.same(
    sent.map(({ by }) => by),
    Array(3).fill(['server', 'client']).flat(),
  );
  t.equal(sent[1].at - sent[0].at, client.stats().minRtt / 2, 'the ACK waits for no timer');
});

t.test('each packet of a handshake is opened once, the first Initial too', async (t) => {
  const provider = getCryptoProvider();
  let opened = 0;
  const createAead = (name, key) => {
    const aead = provider.createAead(name, key);
    const open = (...args) => {
      opened++;
      return aead.open(...args);
    };
    return { seal: aead.seal.bind(aead), open };
  };
  const { client, server } = connectPair({ crypto: { ...provider, createAead } });
  t.equal(opened, client.stats().packetsReceived + server.stats().packetsReceived);
});
