import { EMPTY_BYTES, Writer } from '../bytes/index.js';
import { encodeCapsule } from '../capsule/index.js';
import { ReceiveCredit, SendCredit, type TransportStream, WT_MAX_STREAM_DATA } from '../webtransport/w3c/index.js';
import { MAX_STREAM_DATA, SESSION_RESERVE, STREAM_RESERVE, STREAM_WINDOW } from './limits.js';
import type { DataSource, Scheduler } from './scheduler.js';
import {
  demand,
  WT_FLOW_CONTROL_ERROR,
  WT_RESET_STREAM,
  WT_STOP_SENDING,
  WT_STREAM,
  WT_STREAM_FIN,
  WT_STREAM_STATE_ERROR,
} from './wire.js';

/** What a stream needs of its session. */
export interface StreamHost {
  readonly scheduler: Scheduler;
  /** What the peer allows all streams together. */
  readonly credit: SendCredit;
  send(type: number, ...fields: number[]): void;
  /** Gives the peer credit for `size` more bytes. */
  release(size: number): void;
  /** Forgets a stream that is over in both directions. */
  retire(id: number): void;
}

/** One stream in capsules. The socket loses nothing, so what is sent counts as acknowledged. */
export class CapsuleStream implements TransportStream, DataSource {
  readonly bidirectional: boolean;
  onReadChange: (() => void) | undefined;
  onWriteChange: (() => void) | undefined;
  bytesRead = 0;
  bytesReceived = 0;
  writeFinished = false;
  stopCode: number | undefined;
  group: object | null = null;
  order = 0;
  readonly credit = new SendCredit(STREAM_WINDOW);

  readonly #id: number;
  readonly #transport: StreamHost;
  /** The sender learns from this limit how much of the stream's reserve is free, so it is sent often. */
  readonly #window = new ReceiveCredit(STREAM_WINDOW, STREAM_RESERVE / 2);
  /** How many bytes the session has given credit back for. */
  #released = 0;
  /** What has arrived is copied together, so that many tiny capsules cost no more than their bytes. */
  #received = new Writer();
  #readOffset = 0;
  #receiving: boolean;
  #discarding = false;
  #resetCode: number | undefined;
  #sending: boolean;
  #unsent = EMPTY_BYTES;

  constructor(transport: StreamHost, id: number, isOurs: boolean) {
    this.bidirectional = (id & 2) === 0;
    this.#id = id;
    this.#transport = transport;
    this.#sending = this.bidirectional || isOurs;
    this.#receiving = this.bidirectional || !isOurs;
  }

  get #unread(): number {
    return this.#received.offset - this.#readOffset;
  }

  get readEnded(): boolean {
    return !this.#receiving && this.#unread === 0 && this.#resetCode === undefined;
  }

  get resetCode(): number | undefined {
    return this.#unread > 0 ? undefined : this.#resetCode;
  }

  read(maxLength: number): Uint8Array | null {
    const unread = this.#received.finish().subarray(this.#readOffset);
    const bytes = unread.slice(0, maxLength);
    if (bytes.length === 0) return null;
    this.bytesRead += bytes.length;
    this.#readOffset += bytes.length;
    if (this.#readOffset >= this.#unread) {
      this.#received = new Writer().bytes(unread.subarray(bytes.length));
      this.#readOffset = 0;
    }
    if (this.#receiving && this.#window.release(bytes.length)) {
      this.#transport.send(WT_MAX_STREAM_DATA, this.#id, this.#window.limit);
    }
    this.#settle();
    return bytes;
  }

  stopSending(code: number): void {
    if (this.#receiving && !this.#discarding) this.#transport.send(WT_STOP_SENDING, this.#id, code);
    this.#discarding = true;
    this.#received = new Writer();
    this.#readOffset = 0;
    this.#settle();
  }

  onData(bytes: Uint8Array, fin: boolean): void {
    demand(this.#receiving, WT_STREAM_STATE_ERROR);
    demand(this.#window.receive(bytes.length), WT_FLOW_CONTROL_ERROR);
    this.#receiving = !fin;
    this.bytesReceived += bytes.length;
    if (!this.#discarding) this.#received.bytes(bytes);
    this.#settle();
    this.onReadChange?.();
  }

  onReset(code: number, reliableSize: number): void {
    demand(this.#receiving && reliableSize === this.bytesReceived, WT_STREAM_STATE_ERROR);
    this.#resetCode = code;
    this.onData(EMPTY_BYTES, true);
  }

  get writeBlocked(): boolean {
    return this.#unsent.length > 0;
  }

  get sendCredit(): number {
    const { available } = this.credit;
    const shared = this.#transport.credit.available;
    return Math.min(
      available,
      shared,
      Math.max(0, shared - SESSION_RESERVE, available - STREAM_WINDOW + STREAM_RESERVE),
    );
  }

  get bytesSent(): number {
    return this.credit.used;
  }

  get bytesAcknowledged(): number {
    return this.credit.used;
  }

  write(bytes: Uint8Array): void {
    this.#unsent = bytes;
    this.#transport.scheduler.streams.add(this);
    this.#transport.scheduler.wake();
  }

  take(): Uint8Array {
    const data = this.#unsent.subarray(0, Math.min(this.sendCredit, MAX_STREAM_DATA));
    this.#unsent = this.#unsent.subarray(data.length);
    this.credit.used += data.length;
    this.#transport.credit.used += data.length;
    if (!this.writeBlocked) {
      this.#transport.scheduler.streams.delete(this);
      this.onWriteChange?.();
    }
    return encodeCapsule(WT_STREAM, [this.#id], data);
  }

  /** A Web stream closes only after its last write, so nothing is unsent here. */
  end(): void {
    this.writeFinished = true;
    this.#finishSending(WT_STREAM_FIN);
    this.onWriteChange?.();
  }

  reset(code: number): void {
    this.#finishSending(WT_RESET_STREAM, code, this.credit.used);
  }

  /** All that was sent arrives before a reset. */
  commit(): void {}

  setPriority(group: object | null, order: number): void {
    this.group = group;
    this.order = order;
  }

  onStopSending(code: number): void {
    this.stopCode = code;
    this.reset(code);
    this.onWriteChange?.();
  }

  #finishSending(type: number, ...fields: number[]): void {
    if (!this.#sending) return;
    this.#sending = false;
    this.#unsent = EMPTY_BYTES;
    this.#transport.scheduler.streams.delete(this);
    this.#transport.send(type, this.#id, ...fields);
    this.#settle();
  }

  /** Gives back the session's credit for all but what is unread beyond the reserve, and for the stream once it is over. */
  #settle(): void {
    const released = this.bytesReceived - Math.max(0, this.#unread - STREAM_RESERVE);
    this.#transport.release(released - this.#released);
    this.#released = released;
    if (!this.#sending && !this.#receiving && this.#unread === 0) this.#transport.retire(this.#id);
  }
}
