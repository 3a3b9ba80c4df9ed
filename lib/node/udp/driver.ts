import { AsyncResource } from 'node:async_hooks';
import { secureRandom } from '../../crypto/index.js';
import {
  createEndpoint,
  type DatagramSink,
  type EndpointOptions,
  type QuicEndpoint,
  type SocketAddress,
} from '../../quic/index.js';
import { throwLater } from '../errors.js';
import { MAX_TIMER_DELAY } from '../limits.js';
import { type Outlet, ownWork, type SocketProvider, TimeShare } from '../sockets/index.js';
import { clearImmediate, clearTimeout, performance, setImmediate, setTimeout } from '../timers.js';
import { DatagramRun } from './datagram-run.js';

export type DriverOptions = Omit<
  EndpointOptions,
  'random' | 'now' | 'wallClock' | 'wake' | 'ecn' | 'sendNow' | 'maxPayloadSize'
>;

/**
 * Runs an endpoint on the event loop. Datagrams are processed as they are read, and sending waits for one
 * `setImmediate`. By then the turn's other datagrams and the promise continuations that they caused have run, so ACKs
 * and replies share packets. Only a connection's `flush` sends sooner.
 */
export class Driver implements DatagramSink {
  readonly endpoint: QuicEndpoint;
  readonly arena: DatagramSink['arena'];
  readonly fragments: DatagramSink['fragments'];
  /** Turns are scheduled from here, or they would inherit the AsyncLocalStorage context of whichever request wrote. */
  private readonly scope = new AsyncResource('QuicEndpoint');
  private immediate: NodeJS.Immediate | undefined;
  private timer: NodeJS.Timeout | undefined;
  private timerDeadline = Number.POSITIVE_INFINITY;
  private outlet: Outlet | undefined;
  private whenSent: (() => void)[] = [];
  private stopped = false;
  private readonly run: DatagramRun | undefined;
  private readonly share = new TimeShare();

  constructor(
    options: DriverOptions,
    private readonly sockets: SocketProvider,
  ) {
    this.arena = sockets.arena;
    this.fragments = sockets.fragmentation?.occursIn;
    this.endpoint = createEndpoint({
      ...options,
      ecn: sockets.ecn,
      random: secureRandom,
      now: () => performance.now(),
      wallClock: () => Date.now(),
      wake: () => this.schedule(),
      sendNow: (send) => this.sendNow(send),
      maxPayloadSize: sockets.fragmentation?.maxPayloadSize,
    });
    this.run = sockets.arena === undefined ? new DatagramRun(this.endpoint) : undefined;
  }

  get holdsBytes(): boolean {
    return this.sockets.holdsBytes;
  }

  receive(datagram: Uint8Array, remote: SocketAddress, local: Outlet, ecn: number): void {
    if (this.stopped) return;
    this.schedule();
    if (this.run?.hold(datagram, remote, local)) return;
    if (local.burst?.[0] === datagram) this.endpoint.expect(local.burst);
    try {
      this.endpoint.receive(datagram, remote, local, performance.now(), ecn);
    } catch (error) {
      throwLater(error);
    }
  }

  send(buffer: Uint8Array, start: number, end: number, remote: SocketAddress, local: SocketAddress, ecn: number): void {
    // The endpoint hands back the very objects that it was given.
    const outlet = local as Outlet;
    if (outlet !== this.outlet) {
      this.outlet?.flush();
      this.outlet = outlet;
    }
    outlet.send(buffer, start, end, remote, ecn);
  }

  /** Calls back after a turn that left nothing ready to send. */
  afterSending(callback: () => void): void {
    this.whenSent.push(callback);
    this.schedule();
  }

  /** Runs `task` outside the caller's AsyncLocalStorage context. A socket keeps the context that it was opened in. */
  runDetached<T>(task: () => T): T {
    return this.scope.runInAsyncScope(task);
  }

  stop(): void {
    this.stopped = true;
    clearImmediate(this.immediate);
    clearTimeout(this.timer);
  }

  private schedule(): void {
    if (this.immediate !== undefined || this.stopped) return;
    this.immediate = this.scope.runInAsyncScope(setImmediate, undefined, this.turn);
  }

  private readonly turn = (): void => {
    this.immediate = undefined;
    const startedAt = performance.now();
    const ownWorkBefore = ownWork.total;
    let more = true;
    try {
      this.run?.release();
      const now = performance.now();
      if (this.endpoint.deadline <= now) this.endpoint.onTimeout(now);
      more = this.poll(now);
    } catch (error) {
      throwLater(error);
    }
    this.flushOutlet();
    const endedAt = performance.now();
    this.share.onTurnEnd(endedAt);
    // This covers the datagrams that were read within the turn.
    ownWork.total = ownWorkBefore + endedAt - startedAt;
    if (more) this.schedule();
    else this.armTimer();
    if (this.whenSent.length > 0 && !more) for (const callback of this.whenSent.splice(0)) callback();
  };

  /** Returns whether there is more to send. */
  private poll(startedAt: number): boolean {
    const { endpoint } = this;
    for (let now = startedAt, endsAt: number | undefined; ; now = performance.now()) {
      const more = endpoint.poll(this, now, this.sockets.datagramsPerTurn);
      const { nearbyAcks } = endpoint;
      if (!more && nearbyAcks === undefined) return false;
      endsAt ??= this.share.deadline(startedAt);
      if (performance.now() >= endsAt) return more;
      // It also lets a socket that is full say so.
      this.flushOutlet();
      if (!more && nearbyAcks && !(nearbyAcks.local as Outlet).readNow(nearbyAcks.patience)) return false;
      this.run?.release();
    }
  }

  private sendNow(send: (sink: DatagramSink) => void): void {
    if (this.stopped) return;
    send(this);
    this.flushOutlet();
  }

  private flushOutlet(): void {
    this.outlet?.flush();
    this.outlet = undefined;
  }

  /** Most packets move the deadline further away. The timer is left to fire early then, which costs one empty turn. */
  private armTimer(): void {
    const { deadline } = this.endpoint;
    if (deadline >= this.timerDeadline || this.stopped) return;
    const delay = deadline - performance.now();
    if (delay <= 0) {
      this.schedule();
      return;
    }
    clearTimeout(this.timer);
    this.timerDeadline = deadline;
    this.runDetached(() => {
      // Only sockets keep the process alive.
      this.timer = setTimeout(this.onTimer, Math.min(Math.ceil(delay), MAX_TIMER_DELAY)).unref();
    });
  }

  private readonly onTimer = (): void => {
    this.timerDeadline = Number.POSITIVE_INFINITY;
    this.schedule();
  };
}
