import t from 'tap';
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
