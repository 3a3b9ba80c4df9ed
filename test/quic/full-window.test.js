import t from 'tap';
import { ROLES, ScriptedPeer } from '../support/scripted-peer/index.js';

const challenge = (number) => ({ type: 'PATH_CHALLENGE', data: Buffer.alloc(8, number) });

for (const role of ROLES) {
  t.test(`RFC 9000 §8.2.2: a ${role} whose window is full still answers a challenge, but not a flood`, async (t) => {
    const peer = ScriptedPeer.connected(role);
    peer.openStream().write(Buffer.alloc(1_000_000));
    peer.wait(30);
    const { bytesInFlight, congestionWindow } = peer.connection.stats();
    t.ok(bytesInFlight + 1200 > congestionWindow, 'nothing is acknowledged, as when the ACKs go to an old address');

    peer.send(challenge(0));
    t.match(peer.take('PATH_RESPONSE'), [{ data: challenge(0).data }]);
    for (let number = 1; number <= 50; number++) peer.send(challenge(number));
    t.same(peer.take('PATH_RESPONSE'), []);
    peer.wait(1000);
    t.same(peer.take('PATH_RESPONSE').at(-1).data, challenge(50).data, 'the last one is answered with the probes');
  });
}
