import { type H3Connection, H3ErrorCode, type H3Extension, type Settings } from '../../h3/index.js';
import type { QuicStream } from '../../quic/index.js';
import { BIDIRECTIONAL_STREAM_SIGNAL, UNIDIRECTIONAL_STREAM_TYPE, WT_SESSION_GONE } from './codes.js';
import { areValidSettings, type FlowLimits, type WireConfig } from './drafts.js';
import { EarlyArrivals } from './early-arrivals.js';
import { CONNECTION_CLOSE_DELAY } from './limits.js';
import { type SessionOwner, type SessionSetup, WireSession } from './session.js';
import type { WireStream } from './stream.js';
import { SessionIdReader, type StreamRouter } from './stream-header.js';

/** A request that awaits its answer. */
export interface PendingSession {
  onClose(failure: undefined): void;
}

/** WebTransport on one HTTP/3 connection: hands each stream and datagram to its session. */
export class WireConnection implements H3Extension, StreamRouter, SessionOwner {
  readonly streamType: number = UNIDIRECTIONAL_STREAM_TYPE;
  readonly streamSignal: number = BIDIRECTIONAL_STREAM_SIGNAL;
  closeDelay = 0;
  private readonly sessions = new Map<number, WireSession | PendingSession>();
  private early: EarlyArrivals | undefined;
  private settingsWaiters: Set<() => void> | undefined;

  /** Becomes the extension of `h3`, which must have been given `config.settings`. */
  constructor(
    readonly h3: H3Connection,
    readonly config: WireConfig,
    readonly pooled: boolean = false,
  ) {
    h3.extension = this;
  }

  get limits(): FlowLimits {
    return this.config.limits;
  }

  /** §4.3. Draft 17 changed the code. */
  get misplacedSignalError(): number {
    const { peerSettings } = this.h3;
    const isDraft17 = peerSettings !== undefined && this.config.shares(17, peerSettings);
    return isDraft17 ? H3ErrorCode.H3_FRAME_UNEXPECTED : H3ErrorCode.H3_FRAME_ERROR;
  }

  /** Counts the sessions that are open or await their answer, in the order of their arrival and short of `until`. */
  countSessions(until?: number): number {
    let count = 0;
    for (const [id, session] of this.sessions) {
      if (id === until) break;
      if (!(session instanceof WireSession) || session.isOpen) count++;
    }
    return count;
  }

  /** Calls back when the peer's SETTINGS arrive (§7.1). The result cancels that. */
  awaitSettings(callback: () => void): () => void {
    this.settingsWaiters ??= new Set();
    this.settingsWaiters.add(callback);
    return () => this.settingsWaiters?.delete(callback);
  }

  /** From now on, what arrives for this session waits for `establish` or `forget`. */
  expect(sessionId: number, request: PendingSession): void {
    this.sessions.set(sessionId, request);
  }

  /** The caller makes the result the handler of the exchange. */
  establish(setup: SessionSetup, responseHeaders?: [string, string][]): WireSession {
    const { id } = setup.exchange;
    const session = new WireSession(this, setup);
    this.sessions.set(id, session);
    this.closeDelay = CONNECTION_CLOSE_DELAY;
    setup.handler.onReady(session, responseHeaders);
    for (const stream of this.early?.takeStreams(id) ?? []) session.onStream(stream);
    const datagrams = this.early?.takeDatagrams(id) ?? [];
    // Later, so that the application has had the time to set `ondatagram`.
    this.h3.quic.setTimer(0, () => {
      for (const payload of datagrams) session.onDatagram(payload);
      if (session.isOpen) session.onReadable();
      if (this.h3.shuttingDown) session.drain();
      else if (this.h3.goingAway) session.onPeerDrain();
    });
    return session;
  }

  forget(sessionId: number): void {
    this.sessions.delete(sessionId);
    this.early?.takeDatagrams(sessionId);
    for (const stream of this.early?.takeStreams(sessionId) ?? []) stream.abandon(WT_SESSION_GONE);
  }

  route(stream: WireStream, sessionId: number): void {
    const session = this.sessions.get(sessionId);
    if (session instanceof WireSession) session.onStream(stream);
    else if (session || this.h3.awaitsRequest(sessionId)) this.earlyArrivals.addStream(sessionId, stream);
    else stream.abandon(WT_SESSION_GONE);
  }

  /** §4. */
  onInvalidSessionId(): void {
    this.h3.close(H3ErrorCode.H3_ID_ERROR, 'a session id is not that of a request');
  }

  onStream(stream: QuicStream, stopCode: number | undefined): void {
    const reader = new SessionIdReader(this, stopCode);
    stream.handler = reader;
    reader.onReadable(stream);
  }

  onDatagram(sessionId: number, payload: Uint8Array): void {
    const session = this.sessions.get(sessionId);
    if (session instanceof WireSession) session.onDatagram(payload);
    else if (session || this.h3.awaitsRequest(sessionId)) this.earlyArrivals.addDatagram(sessionId, payload);
  }

  onSettings(settings: Settings): void {
    if (!areValidSettings(settings, !this.h3.quic.isServer)) {
      this.h3.close(H3ErrorCode.H3_SETTINGS_ERROR, 'the setting that enables WebTransport is above 1');
      return;
    }
    const waiters = this.settingsWaiters ?? [];
    this.settingsWaiters = undefined;
    for (const callback of waiters) callback();
  }

  onStreamCredit(): void {
    for (const session of this.sessions.values()) if (session instanceof WireSession) session.onStreamCredit();
  }

  /** §4.7. */
  onGoaway(): void {
    for (const session of this.sessions.values()) if (session instanceof WireSession) session.onPeerDrain();
  }

  onShutdown(): void {
    for (const session of this.sessions.values()) if (session instanceof WireSession) session.drain();
  }

  /** A CONNECT stream that had arrived whole outlives the connection, and may hold a close capsule. */
  onClose(): void {
    for (const session of this.sessions.values()) {
      if (session instanceof WireSession) session.onReadable();
      session.onClose(undefined);
    }
  }

  private get earlyArrivals(): EarlyArrivals {
    this.early ??= new EarlyArrivals(this.h3.quic, (sessionId) => this.sessions.has(sessionId));
    return this.early;
  }
}
