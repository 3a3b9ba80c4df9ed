import { Reader, varintSizeFromPrefix, Writer } from '../../bytes/index.js';
import { type CapsuleHandler, CapsuleParser, DATAGRAM_CAPSULE, encodeCapsule } from '../../capsule/index.js';
import { type Exchange, type Fields, H3ErrorCode } from '../../h3/index.js';
import {
  MAX_CLOSE_REASON,
  WT_CLOSE_SESSION,
  WT_DRAIN_SESSION,
  WT_MAX_DATA,
  WT_MAX_STREAM_DATA,
  WT_STREAM_DATA_BLOCKED,
  WT_STREAMS_BLOCKED_UNI,
} from '../w3c/index.js';
import { WT_FLOW_CONTROL_ERROR } from './codes.js';
import { MAX_DATAGRAM_CAPSULE } from './limits.js';

export interface CapsuleListener {
  /** Also for a CONNECT stream that ends without a close capsule, and once more at the end after one. */
  onPeerClose(code: number, reason: string): void;
  onPeerDrain(): void;
  onFlowCapsule(type: number, value: number): void;
  onDatagram(payload: Uint8Array): void;
  onViolation(httpCode: number, problem: string): void;
}

const CODE_LENGTH = 4;
const MAX_VARINT_LENGTH = 8;
const strictUtf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

/** RFC 9297 §3.2: such a message cannot carry capsules, and is malformed. */
export function describesContent(fields: Fields): boolean {
  return fields.some((name, index) => index % 2 === 0 && (name === 'content-length' || name === 'content-type'));
}

/** The capsules of one session, in both directions. */
export class ConnectStream implements CapsuleHandler {
  private readonly parser = new CapsuleParser(this);
  private peerClosed = false;
  private ended = false;
  private blocked = false;
  /** While the stream is blocked only the latest value of each limit is kept, so a peer that never reads costs nothing. */
  private unsentLimits: Map<number, number> | undefined;

  constructor(
    private readonly exchange: Exchange,
    private readonly listener: CapsuleListener,
    private readonly hasFlowControl: boolean,
  ) {}

  sendLimit(type: number, value: number): void {
    if (this.blocked) {
      this.unsentLimits ??= new Map();
      this.unsentLimits.set(type, value);
    } else {
      this.send(encodeCapsule(type, [value]));
    }
  }

  sendDrain(): void {
    this.send(encodeCapsule(WT_DRAIN_SESSION, []));
  }

  sendClose(code: number, reason: Uint8Array): void {
    this.send(encodeCapsule(WT_CLOSE_SESSION, [], new Writer().uint32(code).bytes(reason).finish()));
    this.end();
  }

  end(): void {
    if (!this.ended) this.exchange.end();
    this.ended = true;
  }

  onWritable(): void {
    const limits = this.unsentLimits ?? [];
    this.blocked = false;
    this.unsentLimits = undefined;
    for (const [type, value] of limits) this.sendLimit(type, value);
  }

  receive(): void {
    for (let bytes = this.exchange.read(); bytes; bytes = this.exchange.read()) this.parser.push(bytes);
    if (!this.exchange.readEnded) return;
    if (this.parser.atBoundary) this.listener.onPeerClose(0, '');
    else this.refuse('ended the CONNECT stream inside a capsule');
  }

  onCapsuleStart(type: number, length: number): boolean {
    if (this.peerClosed) return this.refuse('sent more after WT_CLOSE_SESSION');
    if (type === DATAGRAM_CAPSULE) return length <= MAX_DATAGRAM_CAPSULE;
    if (type === WT_CLOSE_SESSION) return this.expectLength(length, CODE_LENGTH, CODE_LENGTH + MAX_CLOSE_REASON);
    if (type === WT_DRAIN_SESSION) return this.expectLength(length, 0, 0);
    // §5.1: without flow control its capsules are ignored.
    if (!this.hasFlowControl || type < WT_MAX_DATA || type > WT_STREAMS_BLOCKED_UNI) return false;
    if (type === WT_MAX_STREAM_DATA || type === WT_STREAM_DATA_BLOCKED) {
      return this.refuse('sent a flow control capsule for one stream', WT_FLOW_CONTROL_ERROR);
    }
    return this.expectLength(length, 1, MAX_VARINT_LENGTH);
  }

  onCapsule(type: number, bytes: Uint8Array): void {
    if (type === DATAGRAM_CAPSULE) this.listener.onDatagram(bytes);
    else if (type === WT_DRAIN_SESSION) this.listener.onPeerDrain();
    else if (type === WT_CLOSE_SESSION) this.onCloseCapsule(new Reader(bytes));
    else if (varintSizeFromPrefix(bytes[0]) !== bytes.length) this.refuse('sent a malformed flow control capsule');
    else this.listener.onFlowCapsule(type, new Reader(bytes).varint());
  }

  private onCloseCapsule(reader: Reader): void {
    const code = reader.uint32();
    let reason: string;
    try {
      reason = strictUtf8.decode(reader.rest());
    } catch {
      this.refuse('sent a close reason that is not UTF-8');
      return;
    }
    this.peerClosed = true;
    this.listener.onPeerClose(code, reason);
  }

  private send(capsule: Uint8Array): void {
    if (!this.ended && !this.exchange.write(capsule)) this.blocked = true;
  }

  private expectLength(length: number, min: number, max: number): boolean {
    return (length >= min && length <= max) || this.refuse('sent a capsule of the wrong length');
  }

  /** RFC 9297 §3.3: a bad capsule makes the message malformed. */
  private refuse(problem: string, httpCode: number = H3ErrorCode.H3_MESSAGE_ERROR): boolean {
    this.parser.stop();
    this.listener.onViolation(httpCode, problem);
    return false;
  }
}
