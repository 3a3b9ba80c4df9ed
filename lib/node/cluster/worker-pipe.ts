import type { Socket } from 'node:net';
import { Reader, Writer } from '../../bytes/index.js';
import type { SocketAddress } from '../../quic/index.js';
import { setImmediate } from '../timers.js';
import { MAX_FORWARD_BACKLOG } from './limits.js';

// Each message is a 32-bit length, a type and its fields. Workers of two releases meet in a rolling restart, so a type
// never changes, and an unknown one is skipped.
const STATE = 0;
const DATAGRAM = 1;
const LENGTH_SIZE = 4;

export interface ForwardedDatagram {
  readonly bytes: Uint8Array;
  readonly remote: SocketAddress;
  readonly local: SocketAddress;
  readonly ecn: number;
}

export interface PipeHandler {
  /** The other worker said who it is, or that it changed its mind about new connections. */
  onState(workerId: number, accepting: boolean): void;
  onDatagram(datagram: ForwardedDatagram): void;
}

/** A Unix socket between two workers. A turn's datagrams cross it in one write. */
export class WorkerPipe {
  private outgoing: Writer | undefined;
  private partial: Buffer | undefined;

  constructor(
    private readonly socket: Socket,
    private readonly handler: PipeHandler,
  ) {
    socket.on('data', (chunk) => this.onData(chunk));
  }

  sendState(workerId: number, accepting: boolean): void {
    this.begin(STATE, 5).uint32(workerId).uint8(Number(accepting));
  }

  /** Returns false if the other worker is too far behind. */
  forward({ bytes, remote, local, ecn }: ForwardedDatagram): boolean {
    if (this.socket.writableLength > MAX_FORWARD_BACKLOG) return false;
    const writer = this.begin(DATAGRAM, 7 + remote.address.length + local.address.length + bytes.length);
    writeAddress(writer, remote);
    writeAddress(writer, local);
    writer.uint8(ecn).bytes(bytes);
    return true;
  }

  private begin(type: number, length: number): Writer {
    if (this.outgoing === undefined) {
      const writer = new Writer(Buffer.allocUnsafe(2048));
      this.outgoing = writer;
      setImmediate(() => {
        this.outgoing = undefined;
        if (this.socket.writable) this.socket.write(writer.finish());
      });
    }
    return this.outgoing.uint32(1 + length).uint8(type);
  }

  private onData(chunk: Buffer): void {
    const bytes = this.partial === undefined ? chunk : Buffer.concat([this.partial, chunk]);
    let start = 0;
    while (bytes.length - start >= LENGTH_SIZE) {
      const end = start + LENGTH_SIZE + bytes.readUInt32BE(start);
      if (end > bytes.length) break;
      this.onMessage(bytes, new Reader(bytes, start + LENGTH_SIZE, end));
      start = end;
    }
    this.partial = start < bytes.length ? bytes.subarray(start) : undefined;
  }

  private onMessage(bytes: Buffer, reader: Reader): void {
    const type = reader.uint8();
    if (type === STATE) this.handler.onState(reader.uint32(), reader.uint8() === 1);
    else if (type === DATAGRAM) {
      const remote = readAddress(bytes, reader);
      const local = readAddress(bytes, reader);
      this.handler.onDatagram({ remote, local, ecn: reader.uint8(), bytes: reader.rest() });
    }
  }
}

function writeAddress(writer: Writer, { address, port }: SocketAddress): void {
  writer.uint16(port).uint8(address.length);
  for (let i = 0; i < address.length; i++) writer.uint8(address.charCodeAt(i));
}

function readAddress(bytes: Buffer, reader: Reader): SocketAddress {
  const port = reader.uint16();
  const start = reader.skip(reader.uint8());
  return { address: bytes.toString('latin1', start, reader.offset), port };
}
