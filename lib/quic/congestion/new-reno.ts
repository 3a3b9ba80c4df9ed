import { LossBasedController } from './loss-based.js';

/** kLossReductionFactor. */
const LOSS_REDUCTION = 0.5;

/** The controller of RFC 9002 §7. */
export class NewReno extends LossBasedController {
  protected override growInAvoidance(acked: number): void {
    this.window += (this.maxDatagramSize * acked) / this.window;
  }

  protected override reduce(): number {
    return this.window * LOSS_REDUCTION;
  }
}
