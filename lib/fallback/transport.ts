import { DecodeError, decodeValidUtf8, Reader, Writer } from '../bytes/index.js';
import { CapsuleParser, DATAGRAM_CAPSULE, encodeCapsule } from '../capsule/index.js';
import {
  MAX_CLOSE_REASON,
  ReceiveCredit,
  SendCredit,
  type SessionHandler,
  type SessionTransport,
  WT_CLOSE_SESSION,
  WT_DRAIN_SESSION,
  WT_MAX_DATA,
  WT_MAX_STREAM_DATA,
  WT_MAX_STREAMS_BIDI,
  WT_MAX_STREAMS_UNI,
} from '../webtransport/w3c/index.js';
import { MAX_CAPSULE_SIZE, MAX_DATAGRAM_SIZE, MAX_QUEUED_CONTROL, MAX_STREAMS, SESSION_WINDOW } from './limits.js';
import { Scheduler } from './scheduler.js';
import { CapsuleStream, type StreamHost } from './stream.js';
import {
  demand,
  NORMAL_CLOSURE,
  type Socket,
  Violation,
  WT_ERROR,
  WT_FLOW_CONTROL_ERROR,
  WT_RESET_STREAM,
  WT_STOP_SENDING,
  WT_STREAM,
  WT_STREAM_FIN,
  WT_STREAM_STATE_ERROR,
} from './wire.js';

function raise(credit: SendCredit, limit: number): void {
  demand(limit >= credit.limit, WT_FLOW_CONTROL_ERROR);
  credit.limit = limit;
}

function readErrorCode(reader: Reader): number {
  const code = reader.varint();
  demand(code < 2 ** 32, WT_ERROR);
  return code;
}

/** A session in the capsules of draft-ietf-webtrans-http2, on an open WebSocket. */
export class CapsuleTransport implements SessionTransport, StreamHost {
  readonly protocol: string;
  readonly reliability = 'reliable-only';
  readonly maxDatagramSize = MAX_DATAGRAM_SIZE;
  readonly scheduler: Scheduler;
  readonly credit = new SendCredit(SESSION_WINDOW);

  readonly #handler: SessionHandler;
  /** The lowest bit of the ids of our streams: 0 on a client, 1 on a server. */
  readonly #role: number;
  readonly #parser = new CapsuleParser(this);
  readonly #streams = new Map<number, CapsuleStream>();
  readonly #dataWindow = new ReceiveCredit(SESSION_WINDOW);
  // These three are indexed by an id's second bit: bidirectional streams, then unidirectional ones.
  readonly #streamCredits = [new SendCredit(MAX_STREAMS), new SendCredit(MAX_STREAMS)];
  readonly #streamWindows = [new ReceiveCredit(MAX_STREAMS, 1), new ReceiveCredit(MAX_STREAMS, 1)];
  readonly #acceptedCounts = [0, 0];
  #bytesReceived = 0;
  #ended = false;

  constructor(socket: Socket, handler: SessionHandler, isServer: boolean, protocol: string) {
    this.protocol = protocol;
    this.scheduler = new Scheduler(socket, handler);
    this.#handler = handler;
    this.#role = +isServer;
    socket.binaryType = 'arraybuffer';
    socket.onmessage = ({ data }): void => {
      if (typeof data === 'string') this.#fail(WT_ERROR);
      else this.#receive(new Uint8Array(data as ArrayBuffer));
    };
    socket.onclose = ({ code }): void => {
      if (code === NORMAL_CLOSURE && this.#parser.atBoundary) this.#onPeerClose(0, '');
      else if (this.#end(NORMAL_CLOSURE))
        handler.onError('ERR_WEBTRANSPORT_CONNECTION_LOST', `The WebSocket closed with ${code}`);
    };
  }

  openStream(bidirectional: boolean): CapsuleStream | null {
    const kind = +!bidirectional;
    const credit = this.#streamCredits[kind];
    if (credit.available <= 0) return null;
    const id = 4 * credit.used++ + 2 * kind + this.#role;
    // An empty capsule shows the stream to the peer at once, as its header does over HTTP/3.
    this.send(WT_STREAM, id);
    return this.#addStream(id, true);
  }

  sendDatagram(bytes: Uint8Array, maxAge: number): boolean {
    return this.scheduler.sendDatagram(encodeCapsule(DATAGRAM_CAPSULE, [], bytes), maxAge);
  }

  close(code: number, reason: Uint8Array): void {
    this.#end(NORMAL_CLOSURE, encodeCapsule(WT_CLOSE_SESSION, [], new Writer().uint32(code).bytes(reason).finish()));
  }

  drain(): void {
    this.send(WT_DRAIN_SESSION);
  }

  stats(): ReturnType<SessionTransport['stats']> {
    const { bytesSent, atSendCapacity } = this.scheduler;
    return { bytesSent, bytesReceived: this.#bytesReceived, estimatedSendRate: null, atSendCapacity };
  }

  send(type: number, ...fields: number[]): void {
    this.scheduler.control.push(encodeCapsule(type, fields));
    this.scheduler.wake();
  }

  release(size: number): void {
    if (this.#dataWindow.release(size)) this.send(WT_MAX_DATA, this.#dataWindow.limit);
  }

  retire(id: number): void {
    const kind = (id >> 1) & 1;
    const window = this.#streamWindows[kind];
    if (this.#streams.delete(id) && id % 2 !== this.#role && window.release(1)) {
      this.send(WT_MAX_STREAMS_BIDI + kind, window.limit);
    }
  }

  onCapsuleStart(type: number, length: number): boolean {
    const fits = length <= MAX_CAPSULE_SIZE;
    // A receiver may drop a datagram that it has no room for (§6.11).
    if (type === DATAGRAM_CAPSULE) return fits;
    const isKnown =
      type === WT_CLOSE_SESSION || type === WT_DRAIN_SESSION || (type >= WT_RESET_STREAM && type <= WT_MAX_STREAMS_UNI);
    if (isKnown && !fits) this.#fail(WT_ERROR);
    return isKnown;
  }

  onCapsule(type: number, bytes: Uint8Array): void {
    const reader = new Reader(bytes);
    try {
      this.#readCapsule(type, reader);
      demand(reader.remaining === 0, WT_ERROR);
    } catch (error) {
      if (error instanceof Violation) this.#fail(error.code);
      else if (error instanceof DecodeError) this.#fail(WT_ERROR);
      else throw error;
    }
  }

  #receive(bytes: Uint8Array): void {
    this.#bytesReceived += bytes.length;
    this.#parser.push(bytes);
    if (this.scheduler.control.length > MAX_QUEUED_CONTROL) this.#fail(WT_ERROR);
    this.scheduler.wake();
  }

  #readCapsule(type: number, reader: Reader): void {
    if (type === DATAGRAM_CAPSULE) {
      this.#handler.onDatagram(reader.rest());
    } else if (type === WT_DRAIN_SESSION) {
      this.#handler.onDraining();
    } else if (type === WT_CLOSE_SESSION) {
      const code = reader.uint32();
      demand(reader.remaining <= MAX_CLOSE_REASON, WT_ERROR);
      try {
        this.#onPeerClose(code, decodeValidUtf8(reader.rest()));
      } catch {
        this.#fail(WT_ERROR);
      }
    } else if (type === WT_MAX_DATA) {
      raise(this.credit, reader.varint());
    } else if (type >= WT_MAX_STREAMS_BIDI) {
      const limit = reader.varint();
      demand(limit <= 2 ** 60, WT_FLOW_CONTROL_ERROR);
      raise(this.#streamCredits[type - WT_MAX_STREAMS_BIDI], limit);
      this.#handler.onStreamCredit();
    } else {
      this.#readStreamCapsule(type, reader);
    }
  }

  #readStreamCapsule(type: number, reader: Reader): void {
    const isFromReceiver = type === WT_STOP_SENDING || type === WT_MAX_STREAM_DATA;
    const stream = this.#streamFor(reader.varint(), isFromReceiver);
    if (isFromReceiver) {
      // These two may cross our end of the stream.
      const value = type === WT_STOP_SENDING ? readErrorCode(reader) : reader.varint();
      demand(stream?.stopCode === undefined, WT_STREAM_STATE_ERROR);
      if (type === WT_STOP_SENDING) stream?.onStopSending(value);
      else if (stream) raise(stream.credit, value);
      return;
    }
    demand(stream, WT_STREAM_STATE_ERROR);
    if (type === WT_RESET_STREAM) {
      stream.onReset(readErrorCode(reader), reader.varint());
    } else {
      demand(this.#dataWindow.receive(reader.remaining), WT_FLOW_CONTROL_ERROR);
      stream.onData(reader.rest(), type === WT_STREAM_FIN);
    }
  }

  /** The stream with this id, unless it is over. A new id of the peer's opens all those below it too (§6.7). */
  #streamFor(id: number, weSend: boolean): CapsuleStream | undefined {
    const kind = (id >> 1) & 1;
    const index = Math.floor(id / 4);
    const isOurs = id % 2 === this.#role;
    demand(
      (kind === 0 || isOurs === weSend) && (!isOurs || index < this.#streamCredits[kind].used),
      WT_STREAM_STATE_ERROR,
    );
    while (!isOurs && this.#acceptedCounts[kind] <= index) {
      demand(this.#streamWindows[kind].receive(1), WT_FLOW_CONTROL_ERROR);
      this.#handler.onStream(this.#addStream(4 * this.#acceptedCounts[kind]++ + (id % 4), false));
    }
    return this.#streams.get(id);
  }

  #addStream(id: number, isOurs: boolean): CapsuleStream {
    const stream = new CapsuleStream(this, id, isOurs);
    this.#streams.set(id, stream);
    return stream;
  }

  /** The end errors all streams. Data can come in the same instant, so waiting readers first get a turn to take it. */
  #onPeerClose(code: number, reason: string): void {
    if (this.#end(NORMAL_CLOSURE)) setTimeout(() => this.#handler.onClose(code, reason));
  }

  #fail(closeCode: number): void {
    if (this.#end(closeCode))
      this.#handler.onError('ERR_WEBTRANSPORT_PROTOCOL', `The peer sent bad data (${closeCode})`);
  }

  /** Returns false if the session had ended before. */
  #end(closeCode: number, last?: Uint8Array): boolean {
    if (this.#ended) return false;
    this.#ended = true;
    this.#parser.stop();
    this.scheduler.close(closeCode, last);
    return true;
  }
}
