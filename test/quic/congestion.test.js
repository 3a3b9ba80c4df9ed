// The controllers' curves by themselves, and on a small bottleneck. bench/congestion.js runs the full-size link.
import t from 'tap';
import { createCongestionController, Pacer, RttEstimator } from '../../dist/quic/congestion/index.js';
import { Reordering } from '../../dist/quic/recovery/reordering.js';
import { shareLink } from '../support/bottleneck.js';
import { connectPair } from '../support/network.js';
import { SeededRandom } from '../support/random.js';
import { startTransfer } from '../support/transfer.js';

const SIZE = 1000;
const near = (t, value, wanted, tolerance, message) =>
  t.ok(Math.abs(value - wanted) <= tolerance, `${message}: ${value} ≈ ${wanted}`);

/** A sender that always has data, one round trip at a time. */
class Rounds {
  now = 0;
  rtt = new RttEstimator();

  constructor(name) {
    this.controller = createCongestionController(name, this.rtt, SIZE, new SeededRandom(1).fill);
  }

  get packets() {
    return this.controller.window / SIZE;
  }

  /** Sends a window, or `count` packets, of which the first `lost` are lost. The first `late` of those arrive after all. */
  round(rtt = 100, { lost = 0, late = 0, count = Math.floor(this.packets) } = {}) {
    const { controller } = this;
    this.now += 0.001;
    const packets = Array.from({ length: count }, () => ({ sentAt: this.now, size: SIZE }));
    for (const [i, packet] of packets.entries()) controller.onPacketSent(packet, i * SIZE, this.now);
    if (count + 1 < this.packets) controller.onApplicationLimited(count * SIZE);
    this.now += rtt;
    for (const [i, packet] of packets.entries()) {
      this.rtt.update(rtt, 0);
      controller[i < lost ? 'onPacketLost' : 'onPacketAcked'](packet, this.now);
      controller.onAckProcessed((count - i - 1) * SIZE, this.now);
    }
    for (const packet of packets.slice(0, late)) controller.onSpuriousLoss(packet);
    return this.packets;
  }

  rounds(count, ...args) {
    return Array.from({ length: count }, () => this.round(...args));
  }
}

t.test('RFC 9002 §5 the RTT estimator', async (t) => {
  const rtt = new RttEstimator();
  t.equal(rtt.probeTimeout, 300);
  rtt.update(100, 30);
  t.has(rtt, { smoothed: 100, variation: 50, min: 100 });
  rtt.update(200, 20);
  t.has(rtt, { smoothed: 110, variation: 57.5, min: 100 });
  t.same([rtt.probeTimeout, new Reordering(rtt).lossDelay], [340, 225]);
  const instant = new RttEstimator();
  instant.update(0, 0);
  t.same(
    [instant.probeTimeout, new Reordering(instant).lossDelay],
    [1, 1],
    '§6.1.2, §6.2.1 never below the granularity',
  );
});

t.test('RFC 9002 §7.3 NewReno', async (t) => {
  const sender = new Rounds('newreno');
  t.same(sender.rounds(3), [20, 40, 80], 'slow start');
  t.equal(sender.round(100, { lost: 5 }), 40, 'halved once for a round with losses');
  near(t, sender.rounds(10).at(-1), 49.5, 0.5, 'one packet more each round');
  t.equal(sender.rounds(8, 100, { lost: 1 }).at(-1), 2, '§7.2 the minimum');
});

t.test('RFC 9438 CUBIC', async (t) => {
  const start = () => {
    const sender = new Rounds('cubic');
    sender.rounds(5);
    t.equal(sender.round(100, { lost: 1 }), 0.7 * 320, '§4.6');
    return sender;
  };
  const k = Math.cbrt((0.3 * 320) / 0.4);
  const curve = start().rounds(120);
  for (const seconds of [2, 6, 12]) {
    near(t, curve[10 * seconds - 1], 0.4 * (seconds - k) ** 3 + 320, 4, `§4.2 after ${seconds} s`);
  }
  near(t, start().rounds(100, 1).at(-1), 224 + 100 * 0.53, 2, '§4.3 as fast as Reno on a short path');

  const shrinking = start();
  shrinking.round(100, { lost: 1 });
  near(t, shrinking.rounds(44).at(-1), 0.85 * 224, 2, '§4.7 fast convergence lowers the plateau');

  const resting = start();
  resting.rounds(10);
  resting.rounds(100, 100, { count: 1 });
  resting.now += 60_000;
  near(t, resting.rounds(10).at(-1), curve[19], 8, '§4.2 idle and application-limited time does not count');

  const stalled = start();
  stalled.controller.onPersistentCongestion(stalled.now);
  t.same(stalled.rounds(3), [4, 8, 16], '§4.8 slow start after persistent congestion');
});

t.test('RFC 9438 §4.9.2 a reduction is undone if every lost packet was only late', async (t) => {
  for (const name of ['cubic', 'newreno']) {
    const windowsAfter = (...rounds) => {
      const sender = new Rounds(name);
      sender.rounds(5);
      for (const round of rounds) sender.round(100, round);
      return [sender.packets, ...sender.rounds(30)];
    };
    const [lossy, reordered] = [{ lost: 3 }, { lost: 3, late: 3 }];
    const inSlowStart = new Rounds(name);
    t.same([inSlowStart.round(100, reordered), inSlowStart.round()], [10, 20], `${name}: slow start goes on`);
    t.same(windowsAfter(lossy, reordered), windowsAfter(lossy), `${name}: so does the curve`);
    t.same(windowsAfter({ lost: 3, late: 2 }), windowsAfter(lossy), `${name}: not if one stays lost`);
  }
});

t.test('RFC 9406 HyStart++', async (t) => {
  const growthWith = (...rtts) => {
    const sender = new Rounds('cubic');
    sender.rounds(2);
    return rtts.map((rtt) => Math.round((10 / sender.packets) * sender.round(rtt)) / 10);
  };
  t.same(growthWith(112, 124), [2, 2], 'less than an eighth more delay is no signal');
  const growth = growthWith(113, 113, 113, 113, 113, 113, 113);
  t.same(
    growth.map((factor) => factor > 1.1 && factor < 1.5),
    [true, true, true, true, true, false, false],
    'five conservative rounds',
  );
  t.equal(growthWith(113, 100, 100).at(-1), 2, 'slow start resumes if the delay was jitter');

  const quiet = new Rounds('cubic');
  quiet.rounds(2);
  quiet.rounds(2, 100, { count: 10 });
  quiet.rounds(10, 150, { count: 10 });
  const before = quiet.round(150);
  t.equal(quiet.round(150), 2 * before, 'delay that rose while the window was unused does not end it');
  quiet.round(200);
  quiet.rounds(10, 150, { count: 10 });
  const resumed = quiet.round(150);
  t.equal(quiet.round(150), 2 * resumed, '§4.3 but delay that falls then resumes it');
});

t.test('RFC 9002 §7.7 the pacer', async (t) => {
  const burst = (pacer, now) => {
    let count = 0;
    for (; pacer.nextSendTime(1452, now) <= now; count++) pacer.onSent(1452, now);
    return count;
  };
  for (const pacingRate of [100, 10_000, 100_000]) {
    for (const lateness of [0, 3]) {
      const pacer = new Pacer({ pacingRate });
      burst(pacer, 0);
      let sent = 0;
      let now = 0;
      while (now < 1000) {
        now = Math.ceil(pacer.nextSendTime(1452, now)) + lateness;
        sent += 1452 * burst(pacer, now);
      }
      near(t, sent / now / pacingRate, 1, 0.02, `${pacingRate} bytes a millisecond, timers ${lateness} ms late`);
    }
  }
  const pacer = new Pacer({ pacingRate: 5000 });
  t.equal(burst(pacer, 0), 10, 'the first burst');
  pacer.nextSendTime(1452, 1);
  t.equal(burst(pacer, 5000), 10, 'and one after a pause');
});

const LINK = { bandwidth: 5e6, rtt: 50, seed: 1 };

t.test('one flow fills a link', async (t) => {
  for (const congestionControl of ['cubic', 'newreno', 'bbr']) {
    const { shares, loss } = shareLink({ ...LINK, flows: [{ congestionControl }], from: 1000, to: 8000 });
    t.ok(shares[0] > 0.9 && loss < 0.03, `${congestionControl}: ${shares[0]} of the link, at a loss of ${loss}`);
  }
});

t.test('BBR keeps most of a link at 1% random loss', async (t) => {
  const { shares } = shareLink({ ...LINK, flows: [{ congestionControl: 'bbr' }], loss: 0.01, to: 10_000 });
  t.ok(shares[0] > 0.7, `${shares[0]}`);
});

t.test('a path that reorders is still filled', async (t) => {
  for (const congestionControl of ['cubic', 'newreno', 'bbr']) {
    const link = { ...LINK, reordering: 0.2, reorderDelay: 25 };
    const { shares } = shareLink({ ...link, flows: [{ congestionControl }], from: 1000, to: 4000 });
    t.ok(shares[0] > 0.9, `${congestionControl}: ${shares[0]}`);
  }
});

t.test('BBR follows a path that changes, and keeps a deep queue short', async (t) => {
  const { network, client, server } = connectPair({
    nullCipher: true,
    delay: 25,
    transport: { congestionControl: 'bbr' },
  });
  const progress = startTransfer(client, server, Number.POSITIVE_INFINITY);
  for (const [bandwidth, settling] of [
    [1e6, 2000],
    [4e6, 6000],
    [1e6, 25_000],
  ]) {
    network.set({ bandwidth });
    network.run(settling);
    const before = progress.received;
    const rtts = Array.from({ length: 30 }, () => {
      network.run(100);
      return client.stats().smoothedRtt;
    });
    const share = (8 * (progress.received - before)) / (3 * bandwidth);
    const median = rtts.sort((a, b) => a - b)[15];
    t.ok(share > 0.85 && median < 200, `${bandwidth} bit/s: ${share} of it, at an RTT of ${median}`);
  }
});

t.test('two CUBIC flows share a link', async (t) => {
  const flows = [{ congestionControl: 'cubic' }, { congestionControl: 'cubic', startAt: 1000 }];
  const { shares } = shareLink({ ...LINK, flows, from: 5000, to: 25_000 });
  near(t, shares[0] / (shares[0] + shares[1]), 0.5, 0.1, 'the first');
});
