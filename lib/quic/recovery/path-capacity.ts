import type { RandomSource } from '../../crypto/index.js';
import { type CongestionController, createCongestionController, Pacer, RttEstimator } from '../congestion/index.js';
import type { TransportConfig } from '../options.js';
import { EcnValidator } from './ecn.js';
import { MtuDiscovery } from './mtu-discovery.js';
import { Reordering } from './reordering.js';

/** What has been learnt about a network path. Paths that differ only in the port share one (RFC 9000 §9.4). */
export class PathCapacity {
  readonly rtt = new RttEstimator();
  readonly reordering = new Reordering(this.rtt);
  readonly mtu = new MtuDiscovery();
  readonly controller: CongestionController;
  readonly pacer: Pacer;
  readonly ecn: EcnValidator;
  bytesInFlight = 0;
  firstRttSampleAt = Infinity;
  /** The largest UDP payload that this host sends in one piece, once it has been looked up. */
  hostMtu: number | undefined = undefined;

  constructor(config: TransportConfig, random: RandomSource, ecn: boolean) {
    this.controller = createCongestionController(config.congestionControl, this.rtt, this.mtu.size, random);
    this.pacer = new Pacer(this.controller);
    this.ecn = new EcnValidator(ecn);
  }

  windowAllows(size: number): boolean {
    return this.bytesInFlight + size <= this.controller.window;
  }
}
