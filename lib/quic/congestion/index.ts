import type { RandomSource } from '../../crypto/index.js';
import { Bbr } from './bbr.js';
import type { CongestionController, RttView } from './controller.js';
import { Cubic } from './cubic.js';
import { NewReno } from './new-reno.js';

export type { CongestionController, PacketInFlight, RttView } from './controller.js';
export { Pacer } from './pacer.js';
export { GRANULARITY, RttEstimator } from './rtt.js';

export type CongestionControllerName = 'cubic' | 'newreno' | 'bbr';

export function createCongestionController(
  name: CongestionControllerName,
  rtt: RttView,
  maxDatagramSize: number,
  random: RandomSource,
): CongestionController {
  switch (name) {
    case 'cubic':
      return new Cubic(rtt, maxDatagramSize);
    case 'newreno':
      return new NewReno(rtt, maxDatagramSize);
    case 'bbr':
      return new Bbr(rtt, maxDatagramSize, random);
  }
}
