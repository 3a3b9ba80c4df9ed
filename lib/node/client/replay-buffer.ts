import type { WriteCallback } from '../message/index.js';
import { setImmediate } from '../timers.js';
import type { Carrier, CarrierOwner } from './carrier.js';
import { hangUp } from './errors.js';
import { MAX_REPLAY_BYTES } from './limits.js';

/** What Node has written of one request: passed to the current carrier, and kept in case another has to start over. */
export class ReplayBuffer {
  private carrier: Carrier | undefined;
  /** Copies of the finished writes. Undefined once they are given up. */
  private history: Buffer[] | undefined = [];
  private historySize = 0;
  /** The write that Node waits for. Its bytes stay as they are until then, so it needs no copy yet. */
  private current: { chunk: Buffer; callback: WriteCallback } | undefined;
  private requestEnded = false;
  private socketEnded = false;

  /** `onDrain` calls `finishWrite`, in the request's async context. */
  constructor(private readonly owner: Pick<CarrierOwner, 'onDrain'>) {}

  get canReplay(): boolean {
    return this.history !== undefined;
  }

  get progress(): number {
    return this.carrier?.progress ?? 0;
  }

  forgetHistory(): void {
    this.history = undefined;
  }

  /** Gives the carrier all that was written so far. */
  attach(carrier: Carrier): void {
    const { current } = this;
    this.carrier = carrier;
    for (const chunk of this.history ?? []) carrier.write(chunk);
    if (this.requestEnded) carrier.endRequest();
    if (this.socketEnded) carrier.endSocket();
    // On the next tick, so that the application is not called while its request is being started.
    if (current && carrier.write(current.chunk)) {
      process.nextTick(() => this.carrier === carrier && this.current === current && this.owner.onDrain());
    }
  }

  detach(): void {
    this.carrier?.close();
    this.carrier = undefined;
  }

  resume(): void {
    this.carrier?.resume();
  }

  write(chunk: Buffer, callback: WriteCallback): void {
    this.current = { chunk, callback };
    if (this.carrier?.write(chunk)) this.finishWrite();
  }

  finishWrite(): void {
    const { current } = this;
    if (current === undefined || this.carrier === undefined) return;
    this.current = undefined;
    this.historySize += current.chunk.length;
    if (this.historySize > MAX_REPLAY_BYTES) this.history = undefined;
    this.history?.push(Buffer.from(current.chunk));
    current.callback();
  }

  /** The socket is gone: so is the write that Node waits for. */
  fail(error: Error | null): void {
    const { current } = this;
    this.detach();
    this.history = undefined;
    this.current = undefined;
    // After the socket's own events, or Node would take the request for finished.
    if (current) setImmediate(current.callback, error ?? hangUp());
  }

  endRequest(): void {
    this.requestEnded = true;
    this.carrier?.endRequest();
  }

  endSocket(): void {
    this.socketEnded = true;
    this.carrier?.endSocket();
  }
}
