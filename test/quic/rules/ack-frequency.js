// draft-ietf-quic-ack-frequency, as a sender.
import t from 'tap';
import { ScriptedPeer } from '../../support/scripted-peer/index.js';

/** Grows the window for some round trips, and returns the ACK_FREQUENCY frames that were sent meanwhile. */
function framesWith(parameters) {
  const peer = ScriptedPeer.connected('server', { parameters });
  peer.openStream(false).write(Buffer.alloc(400_000));
  for (let round = 0; round < 6; round++) {
    peer.wait(20);
    peer.acknowledge();
  }
  return peer.take('ACK_FREQUENCY');
}

t.test('a sender with a large window asks for fewer ACKs, in the form that the peer offers', async (t) => {
  t.same(framesWith({}), []);
  const frames = framesWith({ min_ack_delay: 1000, early_min_ack_delay: 1000 });
  t.same(
    frames.map(({ sequence }) => sequence),
    [...frames.keys()],
  );
  t.match(frames.at(-1), { threshold: 9, maxDelay: 25_000, reordering: 1 });
  t.match(framesWith({ early_min_ack_delay: 1000 }).at(-1), { threshold: 10, maxDelay: 25_000, reordering: 0 });
  t.same(framesWith({ early_min_ack_delay: 26_000 }), [], 'never for less delay than the peer can keep');
});

t.test('we do not offer the extension, so its frame is unknown', async (t) => {
  const peer = ScriptedPeer.connected('server');
  t.equal(peer.theirs.min_ack_delay, undefined);
  peer.send(Buffer.of(0x40, 0xaf, 0, 1, 1, 1));
  t.equal(peer.error, 'FRAME_ENCODING_ERROR');
});
